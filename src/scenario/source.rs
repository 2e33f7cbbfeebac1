//! A user's file as text, whatever its encoding, and messages that point into it.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result, refuse};

#[derive(Clone, Debug)]
pub struct Source {
    pub path: String,
    pub text: String,
}

impl Source {
    pub fn new(path: &str, text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
        Self { path: path.into(), text: text.replace("\r\n", "\n").replace('\r', "\n") }
    }

    pub fn read(path: &Path, max_bytes: usize) -> Result<Self> {
        let shown = path.display().to_string();
        let mut bytes = Vec::new();
        if let Err(cause) =
            File::open(path).and_then(|file| file.take(max_bytes as u64 + 1).read_to_end(&mut bytes))
        {
            refuse!("cannot read {shown}: {cause}");
        }
        if bytes.len() > max_bytes {
            refuse!("{shown} is larger than the limit of {} MB", max_bytes >> 20);
        }
        Self::decode(&shown, &bytes)
    }

    pub fn decode(path: &str, bytes: &[u8]) -> Result<Self> {
        let zeros_from = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
        let encoding = match Encoding::for_bom(bytes) {
            Some((encoding, _)) => encoding,
            // Without a byte-order mark, UTF-16 is recognised by the zero byte beside each ASCII character.
            None if zeros_from(1) > bytes.len() / 4 => UTF_16LE,
            None if zeros_from(0) > bytes.len() / 4 => UTF_16BE,
            None if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
            None => WINDOWS_1252,
        };
        let text = encoding.decode(bytes).0;
        if text.contains('\0') {
            refuse!("{path} is not text in UTF-8, UTF-16 or Windows-1252; save it as plain UTF-8 text");
        }
        Ok(Self::new(path, &text))
    }

    /// An error that quotes the source at `span`, with the file's name and the line number.
    pub fn fault(&self, span: Range<usize>, message: &str, help: &str) -> Error {
        const CONTEXT: usize = 160;
        let text = self.text.as_str();
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |length| start + length);
        // A generated line can be megabytes long; only its part near the fault is shown.
        let from = text.floor_char_boundary(start.saturating_sub(CONTEXT)).max(line_start);
        let to = text.floor_char_boundary(start + CONTEXT).min(line_end);
        let end = text.floor_char_boundary(span.end).clamp(start, to);
        let snippet = Snippet::source(&text[from..to])
            .path(self.path.as_str())
            .line_start(text[..start].matches('\n').count() + 1)
            .annotation(AnnotationKind::Primary.span(start - from..end - from));
        let mut report = Level::ERROR.no_name().primary_title(message).element(snippet);
        if !help.is_empty() {
            report = report.element(Level::HELP.message(help));
        }
        Error::Input(Renderer::plain().render(&[report]))
    }
}
