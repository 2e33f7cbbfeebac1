//! Colour maps for continuous quantities, and their colour bars.

use std::str::FromStr;

use super::palette::{Colour, INK};
use super::svg::{Svg, text_width};
use super::{Point, Raster, Scale, Stroke, short_number};
use crate::error::suggest;

const SHADES: usize = 511;
const GRADIENTS: [(&str, colorous::Gradient); 13] = [
    ("viridis", colorous::VIRIDIS),
    ("magma", colorous::MAGMA),
    ("inferno", colorous::INFERNO),
    ("plasma", colorous::PLASMA),
    ("cividis", colorous::CIVIDIS),
    ("turbo", colorous::TURBO),
    ("cubehelix", colorous::CUBEHELIX),
    ("greys", colorous::GREYS),
    ("blues", colorous::BLUES),
    ("reds", colorous::REDS),
    ("rdbu", colorous::RED_BLUE),
    ("puor", colorous::PURPLE_ORANGE),
    ("spectral", colorous::SPECTRAL),
];

/// A colour map, parsed from its name in Matplotlib. The suffix `_r` reverses it.
#[derive(Clone, Copy)]
pub struct Gradient {
    colours: colorous::Gradient,
    is_reversed: bool,
}

impl FromStr for Gradient {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_lowercase();
        let (name, is_reversed) = text.strip_suffix("_r").map_or((&*text, false), |name| (name, true));
        // `grey` and `gray` run from black to white, whereas `greys` runs from white to black.
        let (name, is_reversed) =
            if matches!(name, "grey" | "gray") { ("greys", !is_reversed) } else { (name, is_reversed) };
        match GRADIENTS.iter().find(|(known, _)| *known == name) {
            Some(&(_, colours)) => Ok(Self { colours, is_reversed }),
            None => Err(format!("there is no such palette; {}", suggest(name, Self::names()))),
        }
    }
}

impl Gradient {
    const USUAL: Self = Self { colours: colorous::VIRIDIS, is_reversed: false };
    const SIGNED: Self = Self { colours: colorous::RED_BLUE, is_reversed: true };

    pub fn names() -> impl Iterator<Item = &'static str> {
        GRADIENTS.iter().map(|(name, _)| *name)
    }

    pub fn at(self, fraction: f64) -> Colour {
        Colour(
            self.colours
                .eval_continuous(if self.is_reversed { 1.0 - fraction } else { fraction })
                .into_array(),
        )
    }
}

/// A colour map applied to a range of values.
#[derive(Clone)]
pub struct Ramp {
    pub scale: Scale,
    /// Whether the ramp is diverging: zero is at its middle, and each sign is scaled separately.
    is_signed: bool,
    pub shades: Vec<Colour>,
}

impl Ramp {
    pub fn new(scale: Scale, is_signed: bool, gradient: Option<Gradient>) -> Self {
        let is_signed = is_signed && scale.low < 0.0 && scale.high > 0.0;
        let gradient = gradient.unwrap_or(if is_signed { Gradient::SIGNED } else { Gradient::USUAL });
        let shades = (0..SHADES).map(|shade| gradient.at(shade as f64 / (SHADES - 1) as f64)).collect();
        Self { scale, is_signed, shades }
    }

    fn fraction(&self, value: f64) -> f64 {
        let Scale { low, high, .. } = self.scale;
        if self.is_signed {
            0.5 + 0.5 * value / if value < 0.0 { -low } else { high }
        } else {
            self.scale.fraction(value.max(low))
        }
    }

    /// The colour of a value, clamped to the ramp's range.
    pub fn colour(&self, value: f64) -> Colour {
        self.shades[((self.fraction(value) * SHADES as f64) as usize).min(SHADES - 1)]
    }

    /// The ticks for a colour bar of this length, each as its fraction of the bar and its label.
    pub fn ticks(&self, length: f64) -> Vec<(f64, String)> {
        let halves = [Scale::new("", self.scale.low, 0.0), Scale::new("", 0.0, self.scale.high)];
        let mut ticks = match self.is_signed {
            true => halves
                .iter()
                .flat_map(|half| half.ticks(length / 160.0))
                .map(|(value, _)| (value, short_number(value)))
                .collect(),
            false => self.scale.ticks(length / 70.0),
        };
        ticks.dedup_by_key(|(value, _)| *value);
        ticks.into_iter().map(|(value, text)| (self.fraction(value), text)).collect()
    }

    pub(super) fn widest_tick(&self, length: f64) -> f64 {
        self.ticks(length).iter().map(|(_, text)| text_width(text, 13.0).min(66.0)).fold(0.0, f64::max)
    }

    pub(super) fn bar(&self, svg: &mut Svg, [x, top]: Point, height: f64) {
        const WIDTH: f64 = 16.0;
        let pixels = self.shades.iter().rev().map(|shade| shade.opaque()).collect();
        svg.image([x, top], [WIDTH, height], &Raster { width: 1, pixels });
        svg.rectangle([x, top], [WIDTH, height], None, Some(INK));
        let (widest, mut last) = (self.widest_tick(height), f64::INFINITY);
        for (fraction, text) in self.ticks(height) {
            let y = top + height * (1.0 - fraction);
            svg.line([[x + WIDTH, y], [x + WIDTH + 4.0, y]], Stroke::solid(INK, 1.0));
            if (last - y).abs() > 14.0 {
                svg.text([x + WIDTH + 7.0, y + 4.5], "start", 13.0, 66.0, &text);
                last = y;
            }
        }
        let place = [x + WIDTH + widest + 26.0, top + 0.5 * height];
        svg.turned_text(place, -90.0, "middle", 15.0, height, &self.scale.label);
    }
}
