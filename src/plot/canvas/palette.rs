//! Palettes of distinguishable colours. The first few are Okabe and Ito's and Paul Tol's, which suit colour-blind
//! readers. Further colours follow Glasbey's method: each is the candidate farthest from all earlier ones.

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Colour(pub [u8; 3]);

const fn hex(code: u32) -> Colour {
    Colour([(code >> 16) as u8, (code >> 8) as u8, code as u8])
}

pub const WHITE: Colour = hex(0xffffff);
pub const INK: Colour = hex(0x1a1a1a);
pub const GREY: Colour = hex(0x777777);
pub const SILVER: Colour = hex(0xbbbbbb);
pub const MIST: Colour = hex(0xe8e8e8);
pub const BLUE: Colour = hex(0x0072b2);
pub const VERMILION: Colour = hex(0xd55e00);
pub const GREEN: Colour = hex(0x009e73);
pub const PURPLE: Colour = hex(0xcc79a7);
pub const ORANGE: Colour = hex(0xe69f00);
pub const SKY: Colour = hex(0x56b4e9);
pub const YELLOW: Colour = hex(0xf0e442);

/// The most colours in one legend. Beyond that, some would look alike.
pub const MAX_COLOURS: usize = 36;
/// Colours closer than this in Oklab space count as alike. For scale, 0.02 is just visible between two adjacent patches.
const MIN_DISTANCE: f32 = 0.085;

/// The colours of cycles of order 1 to 8. Successive orders of a period-doubling cascade (1, 2,
/// 4, 8) also differ in lightness.
const LOW_ORDERS: [Colour; 8] = [
    hex(0x88ccee),
    hex(0x332288),
    hex(0x117733),
    hex(0xddcc77),
    hex(0x999933),
    hex(0x44aa99),
    hex(0xaa4499),
    hex(0xcc6677),
];

/// The colour of a cycle's order, which starts at 1. The colours repeat after [`MAX_COLOURS`].
pub fn of_order(order: usize) -> Colour {
    static ORDERS: LazyLock<Vec<Colour>> = LazyLock::new(|| extended(&LOW_ORDERS));
    ORDERS[order.saturating_sub(1) % MAX_COLOURS]
}

/// The colour of a data series. Black and grey are excluded, since axes and guide lines use them.
pub fn series(index: usize) -> Colour {
    static SERIES: LazyLock<Vec<Colour>> =
        LazyLock::new(|| extended(&[BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY]));
    SERIES[index % MAX_COLOURS]
}

/// Extends `first` to [`MAX_COLOURS`] colours by Glasbey's method, avoiding black and the greys.
fn extended(first: &[Colour]) -> Vec<Colour> {
    let neutrals = [INK, GREY, SILVER, MIST];
    let mut colours = [&neutrals, first].concat();
    while colours.len() < neutrals.len() + MAX_COLOURS {
        colours.push(farthest_from(&colours));
    }
    colours.split_off(neutrals.len())
}

/// Returns the wanted colours, replacing each one that resembles an earlier one with a distinct colour.
pub fn told_apart(wanted: &[Colour]) -> Vec<Colour> {
    let mut taken: Vec<Colour> = Vec::new();
    let mut keep = |&colour: &Colour| {
        let is_new = taken.iter().all(|&other| !colour.looks_like(other));
        taken.extend(is_new.then_some(colour));
        is_new.then_some(colour)
    };
    let kept: Vec<Option<Colour>> = wanted.iter().map(&mut keep).collect();
    let mut another = || {
        taken.push(farthest_from(&taken));
        taken[taken.len() - 1]
    };
    kept.into_iter().map(|colour| colour.unwrap_or_else(&mut another)).collect()
}

/// The candidate colour whose distance from the nearest of `taken` is greatest.
pub fn farthest_from(taken: &[Colour]) -> Colour {
    /// A 10 × 10 × 10 grid of RGB colours, without those that are nearly black, too pale for a
    /// printed line, or too saturated.
    static CANDIDATES: LazyLock<Vec<(Colour, [f32; 3])>> = LazyLock::new(|| {
        let all =
            (0..1000).map(|k| Colour([k / 100, k / 10 % 10, k % 10].map(|level| (level * 255 / 9) as u8)));
        let suits = |(_, [l, a, b]): &(Colour, [f32; 3])| (0.35..0.93).contains(l) && a.hypot(*b) < 0.24;
        all.map(|colour| (colour, colour.oklab())).filter(suits).collect()
    });
    let taken: Vec<[f32; 3]> = taken.iter().map(|colour| colour.oklab()).collect();
    let room = |place: [f32; 3]| taken.iter().map(|&other| distance(place, other)).fold(f32::MAX, f32::min);
    let rooms = CANDIDATES.iter().map(|&(colour, place)| (colour, room(place)));
    rooms.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(INK, |(colour, _)| colour)
}

fn distance(a: [f32; 3], b: [f32; 3]) -> f32 {
    (0..3).map(|k| (a[k] - b[k]).powi(2)).sum::<f32>().sqrt()
}

impl Colour {
    /// Interpolates linearly in sRGB, from this colour at `fraction` 0 to `other` at 1.
    pub fn towards(self, other: Self, fraction: f64) -> Self {
        Self(std::array::from_fn(|i| {
            (f64::from(self.0[i]) + fraction * (f64::from(other.0[i]) - f64::from(self.0[i]))).round() as u8
        }))
    }

    pub fn looks_like(self, other: Self) -> bool {
        distance(self.oklab(), other.oklab()) < MIN_DISTANCE
    }

    fn oklab(self) -> [f32; 3] {
        let oklab::Oklab { l, a, b } = oklab::srgb_to_oklab(self.0.into());
        [l, a, b]
    }
}

impl std::fmt::Display for Colour {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "#{:02x}{:02x}{:02x}", self.0[0], self.0[1], self.0[2])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_distinct(colours: &[Colour]) {
        for (k, colour) in colours.iter().enumerate() {
            assert!(!colours[..k].iter().any(|other| other.looks_like(*colour)), "{k} of {colours:?}");
        }
    }

    #[test]
    fn no_two_colours_of_a_legend_look_alike_whatever_was_wanted() {
        assert_distinct(&(1..=MAX_COLOURS).map(of_order).collect::<Vec<_>>());
        assert_distinct(&(0..MAX_COLOURS).map(series).collect::<Vec<_>>());
        assert_distinct(&told_apart(&[YELLOW; MAX_COLOURS]));
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..50 {
            let wanted = [(); MAX_COLOURS].map(|()| Colour([(); 3].map(|()| random.u8(..))));
            let given = told_apart(&wanted);
            assert_distinct(&given);
            assert_eq!(given[0], wanted[0]);
        }
    }
}
