//! Exports a single-panel figure as JSON parts (picture, axes, legend and colour bar), which the
//! viewer's page lays out itself.

use serde_json::{Value, json};

use super::key::SWATCH;
use super::svg::Svg;
use super::{Entry, Figure, Ramp, Scale};
use crate::error::Result;

const GRADIENT_STOPS: usize = 17;

impl Figure {
    pub fn scene(&mut self) -> Result<Value> {
        self.fit()?;
        let panel = &self.panels[0];
        let bar = |ramp: &Ramp| {
            let shades = ramp.shades.iter().step_by((ramp.shades.len() - 1) / GRADIENT_STOPS);
            let shades: Vec<String> = shades.map(ToString::to_string).collect();
            json!({ "label": ramp.scale.label, "shades": shades, "ticks": ramp.ticks(240.0) })
        };
        Ok(json!({
            "subtitle": self.subtitle,
            "heading": panel.heading,
            "notes": self.notes,
            "picture": panel.body().document(panel.size, panel.size),
            "axes": [axis(&panel.x, panel.x_ticks()), axis(&panel.y, panel.y_ticks())],
            "legend": self.legend.entries.iter().map(entry).collect::<Vec<_>>(),
            "bar": panel.ramp.as_ref().map(bar),
        }))
    }
}

fn axis(scale: &Scale, ticks: Vec<(f64, String)>) -> Value {
    json!({ "label": scale.label, "ends": [scale.low, scale.high], "isLog": scale.log, "ticks": ticks, "hasMarks": scale.marks.is_some() })
}

fn entry((swatch, text): &Entry) -> Value {
    let mut svg = Svg::default();
    swatch.draw(&mut svg, [1.0, 0.5 * SWATCH[1]]);
    json!({ "swatch": svg.document(SWATCH, SWATCH), "text": text })
}
