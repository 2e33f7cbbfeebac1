//! An axis: its range, and ticks at round numbers.

#[derive(Clone)]
pub struct Scale {
    pub label: String,
    pub low: f64,
    pub high: f64,
    pub log: bool,
    /// Ticks that the caller has chosen, with their text.
    pub marks: Option<Vec<(f64, String)>>,
}

/// The smallest ratio of the low end to the high end of a fitted logarithmic axis.
const DECADES: f64 = 1e-30;

impl Scale {
    pub fn new(label: &str, low: f64, high: f64) -> Self {
        Self { label: label.into(), low, high, log: false, marks: None }
    }

    /// An axis that spans the drawable values, with no margin. If their range is so small that it may be rounding
    /// error, the axis is widened so that they appear constant.
    pub fn tight(label: &str, values: impl Iterator<Item = f64>, log: bool) -> Self {
        let shown = values.filter(|value| value.abs() < 1e300 && (!log || *value > 0.0));
        let (low, high) = shown
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        let size = low.abs().max(high.abs());
        let (low, high) = match () {
            () if low > high => (0.1, 1.0),
            () if size < 1e-300 => {
                if log {
                    (0.1, 1.0)
                } else {
                    (-1.0, 1.0)
                }
            }
            () if high - low < 1e-5 * size => (low - 0.1 * size, high + 0.1 * size),
            () if log => (low.max(high * DECADES), high),
            () => (low, high),
        };
        Self { log, ..Self::new(label, low, high) }
    }

    /// An axis that spans the values, with a margin of 4% at each end.
    pub fn fitted(label: &str, values: impl Iterator<Item = f64>, log: bool) -> Self {
        Self::tight(label, values, log).widened(0.04)
    }

    /// Replaces the axis' ends with `ends`, if given. A logarithmic axis becomes linear if the new range includes zero.
    pub fn within(self, ends: Option<[f64; 2]>) -> Self {
        let Some([low, high]) = ends.filter(|[low, high]| low < high) else { return self };
        Self { low, high, log: self.log && (low > 0.0 || high < 0.0), ..self }
    }

    pub fn widened(self, fraction: f64) -> Self {
        Self { low: self.value(-fraction), high: self.value(1.0 + fraction), ..self }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn fraction(&self, value: f64) -> f64 {
        if self.log {
            (value / self.low).ln() / (self.high / self.low).ln()
        } else {
            (value - self.low) / (self.high - self.low)
        }
    }

    pub fn value(&self, fraction: f64) -> f64 {
        if self.log {
            self.low * (self.high / self.low).powf(fraction)
        } else {
            self.low + fraction * (self.high - self.low)
        }
    }

    /// Returns about `wanted` ticks, each as its value and its label.
    pub fn ticks(&self, wanted: f64) -> Vec<(f64, String)> {
        let is_inside = |(value, _): &(f64, String)| (-1e-9..=1.0 + 1e-9).contains(&self.fraction(*value));
        let mut ticks = match &self.marks {
            Some(marks) => marks.clone(),
            None if self.log && (self.high / self.low).log10().abs() > 0.9 => self.decades(wanted),
            None => self.round_steps(wanted),
        };
        ticks.retain(is_inside);
        ticks
    }

    /// Evenly spaced ticks whose step is 1, 2 or 5 times a power of ten. Some may lie outside the axis.
    fn round_steps(&self, wanted: f64) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / wanted.max(3.8);
        let decade = 10f64.powf(rough.log10().floor());
        let step = decade
            * [1.0, 2.0, 5.0, 10.0]
                .into_iter()
                .find(|multiple| multiple * decade >= 0.75 * rough)
                .unwrap_or(10.0);
        let (first, size) = ((self.low / step).floor(), self.low.abs().max(self.high.abs()));
        let decimals = |unit: f64| (-(step / unit).log10().floor()).clamp(0.0, 15.0) as usize;
        let text = |value: f64| match size {
            _ if value == 0.0 => "0".into(),
            2e-3..1e6 => format!("{value:.*}", decimals(1.0)).replace('-', "−"),
            _ => {
                let exponent = size.log10().floor();
                format!(
                    "{:.*}×{}",
                    decimals(10f64.powf(exponent)),
                    value / 10f64.powf(exponent),
                    power_of_ten(exponent as i32)
                )
                .replace('-', "−")
            }
        };
        (0..40).map(|k| (first + f64::from(k)) * step).map(|value| (value, text(value))).collect()
    }

    /// Ticks at powers of ten, and also at 2 and 5 times those if the axis spans few decades.
    fn decades(&self, wanted: f64) -> Vec<(f64, String)> {
        let (sign, ends) = (self.low.signum(), [self.low, self.high].map(|end| end.abs().log10()));
        let (first, last) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let multiples: &[f64] =
            if 2.5 * (last - first) < wanted.max(4.0) { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let stride = ((last - first) / (1.3 * wanted.max(2.5))).ceil().max(1.0) as i32;
        let exponents = (first.floor() as i32..=last.ceil() as i32).filter(|exponent| exponent % stride == 0);
        let tick = |exponent: i32, multiple: f64| {
            let value = sign * multiple * 10f64.powi(exponent);
            (
                value,
                if multiples.len() > 1 || sign < 0.0 { short_number(value) } else { power_of_ten(exponent) },
            )
        };
        exponents
            .flat_map(|exponent| multiples.iter().map(move |&multiple| tick(exponent, multiple)))
            .collect()
    }
}

fn power_of_ten(exponent: i32) -> String {
    let raise =
        |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}

pub fn short_number(value: f64) -> String {
    rounded(value, 5)
}

/// Formats a number to `digits` significant digits, without trailing zeros.
pub fn rounded(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match format!("{rounded:e}")
        .split_once('e')
        .filter(|_| rounded != 0.0 && !(1e-4..1e6).contains(&rounded.abs()))
    {
        Some((digits, exponent)) => format!("{digits}×{}", power_of_ten(exponent.parse().unwrap_or(0))),
        None => rounded.to_string(),
    }
    .replace('-', "−")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(scale: Scale) -> String {
        scale.ticks(5.0).into_iter().map(|(_, text)| text).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_tell_themselves_apart() {
        assert_eq!(texts(Scale::new("", -0.99, 3.0)), "0 1 2 3");
        assert_eq!(texts(Scale::new("", -0.25, 0.31)), "−0.2 −0.1 0 0.1 0.2 0.3");
        assert_eq!(texts(Scale::new("", 0.0, 4.1e-7)), "0 1×10⁻⁷ 2×10⁻⁷ 3×10⁻⁷ 4×10⁻⁷");
        assert_eq!(texts(Scale::tight("", [1e-3, 10.0].into_iter(), true)), "10⁻³ 10⁻² 10⁻¹ 10⁰ 10¹");
        assert_eq!(texts(Scale::tight("", [f64::NAN].into_iter(), false)), "0.2 0.4 0.6 0.8 1.0");
    }
}
