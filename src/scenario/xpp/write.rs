//! Writes the scenario, with each comment above the entry that its line became.

use std::collections::HashSet;

use super::formula::{Formula, Item, number_text};
use super::globals::Pulse;
use super::limits::{Rehearsal, too_deep};
use super::lines::{Line, Listing, opens_block};
use super::model::Model;
use super::names::{Symbol, identifier};
use super::statements::Role;
use super::studies::{Section, Studies, Study, Sweep};
use super::toml::{Document, key, quoted};
use crate::error::Result;

struct Writer<'m> {
    model: &'m Model<'m>,
    document: Document,
    rehearsal: Rehearsal,
    /// The byte offsets of the lines whose comments have been written.
    annotated: HashSet<usize>,
}

pub fn scenario(listing: &Listing, model: &Model, studies: &Studies) -> Result<String> {
    let rehearsal =
        Rehearsal::new(functions(model).map(|(symbol, arguments, _)| (symbol.name.clone(), arguments)));
    let mut writer = Writer { model, document: Document::default(), rehearsal, annotated: HashSet::new() };
    writer.comments(&listing.header);
    writer.parameters()?;
    writer.functions()?;
    writer.initial_values()?;
    writer.definitions()?;
    writer.equations()?;
    writer.outputs()?;
    writer.labels();
    studies.section.iter().try_for_each(|(line, section)| writer.section(line, section))?;
    model.pulses.iter().try_for_each(|pulse| writer.pulse(pulse))?;
    writer.studies(studies);
    writer.remainder(listing);
    Ok(writer.document.finish())
}

/// Each function, with its arguments as the scenario spells them, and its body.
fn functions<'m>(model: &'m Model) -> impl Iterator<Item = (&'m Symbol<'m>, Vec<String>, &'m Formula)> {
    let all = model.names.symbols.iter().zip(&model.formulas);
    all.filter(|(symbol, _)| symbol.is_function()).map(|(symbol, body)| {
        // Renaming could make an argument shadow a name that the body uses, so such an argument gets underscores.
        let mut taken: HashSet<String> = body.symbols().map(|used| model.names[used].name.clone()).collect();
        let mut arguments: Vec<String> = symbol.arguments().iter().map(|name| identifier(name)).collect();
        for argument in &mut arguments {
            while !taken.insert(argument.clone()) {
                argument.push('_');
            }
        }
        (symbol, arguments, body)
    })
}

impl<'m> Writer<'m> {
    fn parameters(&mut self) -> Result<()> {
        self.document.table("parameters");
        let model = self.model;
        self.symbols(|index, symbol| {
            symbol.value().is_some() && symbol.state.is_none() && !model.pinned[index]
        })
    }

    fn functions(&mut self) -> Result<()> {
        self.document.table("functions");
        for (symbol, arguments, body) in functions(self.model) {
            let body = body.text(&self.model.names, &arguments).ok_or_else(|| too_deep(symbol.line))?;
            self.rehearsal.define(symbol.line, &symbol.name, &body)?;
            self.annotate(symbol.line);
            self.document.entry(&format!("{}({})", symbol.name, arguments.join(", ")), &quoted(&body));
        }
        Ok(())
    }

    fn initial_values(&mut self) -> Result<()> {
        self.document.table("initial");
        for state in &self.model.states {
            let symbol = &self.model.names[state.symbol];
            if let Some(line) = state.line.or(symbol.value().map(|_| symbol.line)) {
                self.annotate(line);
            }
            self.entry(state.line.unwrap_or(symbol.line), &symbol.name, &state.initial)?;
        }
        Ok(())
    }

    fn definitions(&mut self) -> Result<()> {
        self.document.table("definitions");
        let model = self.model;
        let reported: HashSet<usize> = model.outputs.iter().filter_map(|output| output.definition).collect();
        self.symbols(|index, symbol| {
            (matches!(symbol.role, Role::Derived | Role::Fixed) || model.pinned[index])
                && !reported.contains(&index)
        })
    }

    fn equations(&mut self) -> Result<()> {
        self.document.table("equations");
        self.model.states.iter().try_for_each(|state| self.symbol(state.symbol))
    }

    fn outputs(&mut self) -> Result<()> {
        self.document.table("outputs");
        for output in &self.model.outputs {
            self.annotate(output.line);
            match output.definition {
                Some(symbol) => self.symbol(symbol)?,
                None => self.entry(output.line, &output.name, &output.formula)?,
            }
        }
        Ok(())
    }

    fn labels(&mut self) {
        self.document.table("labels");
        let Model { names, outputs, .. } = self.model;
        let values = names.symbols.iter().filter(|symbol| !symbol.is_function());
        let own_outputs = outputs.iter().filter(|output| output.definition.is_none());
        let spellings = values
            .map(|symbol| (&symbol.name, symbol.written))
            .chain(own_outputs.map(|output| (&output.name, output.written)));
        for (name, written) in spellings.filter(|(name, written)| name != written) {
            self.document.entry(name, &quoted(written));
        }
    }

    fn section(&mut self, line: &Line, section: &Section) -> Result<()> {
        self.document.gap();
        self.document.line("[[pulse]]");
        self.document.entry("name", &quoted("section"));
        match section {
            Section::When(condition) => self.entry(line, "when", condition),
            Section::Every(period) => self.entry(line, "every", &Formula::number(*period)),
        }
    }

    fn pulse(&mut self, pulse: &Pulse) -> Result<()> {
        let (model, line) = (self.model, pulse.lines[0]);
        self.document.gap();
        pulse.lines.iter().for_each(|line| self.annotate(line));
        self.document.line("[[pulse]]");
        match &pulse.when {
            Some(condition) => self.entry(line, "when", condition)?,
            None => self.document.entry("at", "[0]"),
        }
        let values = pulse
            .set
            .iter()
            .map(|(symbol, value)| Ok((&*model.names[*symbol].name, self.value(line, value)?)));
        let values: Vec<_> = values.collect::<Result<_>>()?;
        self.document.inline_table("set", &values);
        if pulse.stop {
            self.document.entry("stop", "true");
        }
        if pulse.when.is_some() && model.pulses.len() > 1 {
            self.document.entry("cascade", "true");
        }
        Ok(())
    }

    fn studies(&mut self, studies: &Studies) {
        self.document.gap();
        studies.option_lines.iter().for_each(|line| self.quote(line));
        for study in &studies.studies {
            match study.line {
                Some(line) if study.has_options => self.quote(line),
                Some(line) => self.annotate(line),
                None => {}
            }
            self.study(study);
            self.document.gap();
        }
    }

    fn study(&mut self, study: &Study) {
        let (names, document) = (&self.model.names, &mut self.document);
        document.line(&format!("[study.{}]", key(&study.name)));
        document.entry("run", &quoted("simulate"));
        let values = study.set.iter().map(|&(symbol, value)| (&*names[symbol].name, number_text(value)));
        document.inline_table("set", &values.collect::<Vec<_>>());
        if let Some(Sweep { symbol, ends: [low, high], points }) = study.sweep {
            let range = [low, high, points].map(number_text).join(":");
            document.inline_table("sweep", &[(&names[symbol].name, quoted(&range))]);
        }
        if study.from > 0.0 {
            document.entry("from", &number_text(study.from));
        }
        document.entry("until", &number_text(study.until));
        if study.stops_at_section {
            document.entry("pulses", "1");
        }
        document.entry("samples", &number_text(study.samples));
    }

    /// Writes as comments the lines that became no entry, and then the file's closing comments.
    fn remainder(&mut self, listing: &Listing) {
        for line in &listing.lines {
            match line.text == "%" || opens_block(&line.text) {
                true => self.annotate(line),
                false => self.quote(line),
            }
        }
        self.document.gap();
        self.comments(&listing.footer);
    }

    fn symbols(&mut self, belongs: impl Fn(usize, &Symbol) -> bool) -> Result<()> {
        let all = self.model.names.symbols.iter().enumerate();
        all.filter(|(index, symbol)| belongs(*index, symbol)).try_for_each(|(index, _)| self.symbol(index))
    }

    fn symbol(&mut self, index: usize) -> Result<()> {
        let model = self.model;
        let symbol = &model.names[index];
        self.annotate(symbol.line);
        if symbol.value().is_some() && symbol.state.is_some() {
            self.document.comment("A parameter that a `global` assigns to.");
        } else if symbol.value().is_some() && model.pinned[index] {
            self.document.comment("Sums or shifts were written out with this value, and do not follow it.");
        }
        self.entry(symbol.line, &symbol.name, &model.formulas[index])
    }

    fn entry(&mut self, line: &Line, name: &str, formula: &Formula) -> Result<()> {
        let value = self.value(line, formula)?;
        self.document.entry(name, &value);
        Ok(())
    }

    fn value(&mut self, line: &Line, formula: &Formula) -> Result<String> {
        let text = formula.text(&self.model.names, &[]).ok_or_else(|| too_deep(line))?;
        self.rehearsal.read(line, &text)?;
        Ok(if let [Item::Number(_)] = formula.0[..] { text } else { quoted(&text) })
    }

    /// Writes a line's comments, unless they are already written.
    fn annotate(&mut self, line: &Line) {
        if self.annotated.insert(line.span.start) {
            self.comments(&line.comments);
            self.comments(line.aside.as_deref().as_slice());
        }
    }

    /// Writes a line's comments and then the line itself as a comment, unless the line has already been handled.
    fn quote(&mut self, line: &Line) {
        if !self.annotated.contains(&line.span.start) {
            self.annotate(line);
            self.document.comment(&line.text);
        }
    }

    fn comments(&mut self, comments: &[&str]) {
        comments.iter().for_each(|comment| self.document.comment(comment));
    }
}
