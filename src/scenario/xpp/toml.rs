//! Writes TOML with comments. Keys, strings and comments are escaped here, so a user's text cannot become TOML syntax.

#[derive(Default)]
pub struct Document {
    text: String,
    /// The table heading to write before the next line. It is deferred so that an empty table is left out.
    heading: Option<&'static str>,
}

impl Document {
    /// Starts a table. Its heading is written only if a line follows.
    pub fn table(&mut self, name: &'static str) {
        self.heading = Some(name);
    }

    /// Ends the table or the paragraph with an empty line.
    pub fn gap(&mut self) {
        self.heading = None;
        if !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }

    /// Appends a line that is already valid TOML.
    pub fn line(&mut self, toml: &str) {
        if let Some(heading) = self.heading {
            self.gap();
            self.text += &format!("[{heading}]\n");
        }
        self.text.extend([toml, "\n"]);
    }

    pub fn entry(&mut self, name: &str, toml: &str) {
        self.line(&format!("{} = {toml}", key(name)));
    }

    /// Writes `name = { ... }`, or nothing if there are no entries.
    pub fn inline_table(&mut self, name: &str, entries: &[(&str, String)]) {
        let pairs: Vec<String> =
            entries.iter().map(|(name, toml)| format!("{} = {toml}", key(name))).collect();
        if !pairs.is_empty() {
            self.entry(name, &format!("{{ {} }}", pairs.join(", ")));
        }
    }

    pub fn comment(&mut self, text: &str) {
        let space = if text.is_empty() || text.starts_with([' ', '#']) { "" } else { " " };
        // TOML allows no control character in a comment.
        self.line(&format!("#{space}{}", text.replace(|c: char| c.is_control() && c != '\t', " ")));
    }

    pub fn finish(self) -> String {
        [self.text.trim(), "\n"].concat()
    }
}

pub fn key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if is_bare { name.into() } else { quoted(name) }
}

pub fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            _ if c.is_control() => quoted += &format!("\\u{:04x}", u32::from(c)),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}
