//! The requested size and resolution of a figure.

use std::str::FromStr;

use super::Point;

/// A layout unit is one CSS pixel.
pub const UNITS_PER_INCH: f64 = 96.0;
pub const USUAL_DPI: f64 = 192.0;
/// A size without a unit is in inches if neither side exceeds this, and otherwise in pixels.
const MAX_BARE_INCHES: f64 = 50.0;
const PER_INCH: [(&str, f64); 3] = [("in", 1.0), ("cm", 2.54), ("mm", 25.4)];

#[derive(Clone, Copy, Debug, Default)]
pub struct Page {
    pub size: Option<Size>,
    pub dpi: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Pixels(Point),
    Inches(Point),
    /// The size of each panel, in layout units. The size of the figure follows from it.
    Panel(Point),
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write a size as 1600x1200 in pixels, or as 6x4in, 17x12cm or 85x60mm";
        let text = text.to_lowercase().replace(' ', "");
        let unit = ["px", "in", "cm", "mm"].into_iter().find(|unit| text.ends_with(unit));
        let numbers = unit.map_or(text.clone(), |unit| text.replace(unit, ""));
        let (width, height) = numbers.split_once(['x', '×']).ok_or(FORM)?;
        let side =
            |side: &str| side.parse::<f64>().ok().filter(|side| *side > 0.0 && side.is_finite()).ok_or(FORM);
        let sides = [side(width)?, side(height)?];
        Ok(match PER_INCH.iter().find(|(name, _)| unit == Some(name)) {
            Some((_, per_inch)) => Self::Inches(sides.map(|side| side / per_inch)),
            None if unit.is_none() && sides.iter().all(|&side| side <= MAX_BARE_INCHES) => {
                Self::Inches(sides)
            }
            None => Self::Pixels(sides),
        })
    }
}

pub fn parse_dpi(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|dpi| (24.0..=4800.0).contains(dpi))
        .ok_or("it must lie between 24 and 4800")
}

#[cfg(test)]
#[test]
fn sizes_are_read_in_each_unit() {
    for (text, size) in [
        ("1600x1200", Size::Pixels([1600.0, 1200.0])),
        ("40px X 30px", Size::Pixels([40.0, 30.0])),
        ("8x4.5", Size::Inches([8.0, 4.5])),
        ("254×127mm", Size::Inches([10.0, 5.0])),
    ] {
        assert_eq!(text.parse(), Ok(size));
    }
    assert!(
        ["800", "0x5", "-3x4", "infx4", "3x4x5", "3x4ft"].iter().all(|text| text.parse::<Size>().is_err())
    );
}
