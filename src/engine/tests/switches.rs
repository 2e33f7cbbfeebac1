//! Random piecewise-linear models against their exact solutions, which are pieced together here.

use super::{Bench, Kind};
use crate::record::{Doubts, Field, Mode, NEVER, Status};

const MODELS: u64 = 3;
const POINTS: usize = 60;
const END: f64 = 12.0;

/// A push that lasts for a fraction of each period.
#[derive(Clone, Copy)]
struct Push {
    size: f64,
    period: f64,
    fraction: f64,
}

impl Push {
    const NAMES: [&str; 3] = ["u", "T", "d"];
    const SPELLINGS: [&str; 3] =
        ["if(mod(t, T) < d*T, u, 0)", "u*(t/T - floor(t/T) < d)", "u*step(d/2 - abs(mod(t, T)/T - d/2))"];

    /// Its value over each interval of time, and that interval's length.
    fn intervals(self) -> impl Iterator<Item = (f64, f64)> {
        let edge =
            move |k: u32| (self.period * (f64::from(k / 2) + f64::from(k % 2) * self.fraction)).min(END);
        (0..)
            .take_while(move |&k| edge(k) < END)
            .map(move |k| (self.size * f64::from(1 - k % 2), edge(k + 1) - edge(k)))
    }
}

/// x' = b - x + push and y' = e - y, where b and e take one of three values by which side of two levels x is on.
fn three_regions(values: &[f64], push: Push) -> [f64; 2] {
    let (mut x, mut y, levels) = (values[0], values[1], [values[2], values[2] + values[3]]);
    let (b, e) = (&values[4..7], &values[7..10]);
    let relax = |from: f64, to: f64, span: f64| to + (from - to) * (-span).exp();
    for (u, mut left) in push.intervals() {
        while left > 0.0 {
            let mut region = levels.iter().filter(|&&level| x > level).count();
            if levels.get(region) == Some(&x) {
                let [below, above] = [region, region + 1].map(|region| b[region] + u - x);
                if below > 0.0 && above < 0.0 {
                    y = relax(y, e[region] + (e[region + 1] - e[region]) * below / (below - above), left);
                    break;
                }
                region += usize::from(above > 0.0);
            }
            let goal = b[region] + u;
            let ahead = levels.into_iter().filter(|level| (level - x) * (goal - level) > 0.0);
            let meeting = ahead
                .map(|level| (((x - goal) / (level - goal)).ln(), level))
                .min_by(|p, q| p.0.total_cmp(&q.0));
            let (span, reached) =
                meeting.filter(|(span, _)| *span < left).unwrap_or((left, relax(x, goal, left)));
            (x, y, left) = (reached, relax(y, e[region], span), left - span);
        }
    }
    [x, y]
}

/// x'' = push - x - F sign(x').
fn dry_friction(values: &[f64], push: Push) -> [f64; 2] {
    let (mut x, mut v, friction) = (values[0], values[1], values[2]);
    for (u, mut left) in push.intervals() {
        while left > 0.0 && (v != 0.0 || (u - x).abs() > friction) {
            let heading = if v == 0.0 { u - x } else { v }.signum();
            let offset = x - (u - friction * heading);
            let to_rest = v.abs().atan2(heading * offset);
            let span = to_rest.min(left);
            x += offset * (span.cos() - 1.0) + v * span.sin();
            v = if to_rest < left { 0.0 } else { v * span.cos() - offset * span.sin() };
            left -= span;
        }
    }
    [x, v]
}

struct Family {
    /// The two states first, each with the range that it is drawn from.
    names: &'static [(&'static str, f64, f64)],
    /// `{0}` and `{1}` stand for these conditions, however they are spelt.
    equations: &'static str,
    conditions: &'static [[&'static str; 2]],
    solution: fn(&[f64], Push) -> [f64; 2],
}

#[rustfmt::skip]
const FAMILIES: [Family; 2] = [
    Family {
        names: &[
            ("x", -2.0, 2.0), ("y", -1.0, 1.0), ("h", -1.0, 0.5), ("w", 0.01, 1.0), ("b0", -1.0, 2.0), ("b1", -2.0, 2.0),
            ("b2", -2.0, 1.0), ("e0", -1.0, 1.0), ("e1", -1.0, 1.0), ("e2", -1.0, 1.0),
        ],
        equations: r#"x = "b0 + (b1 - b0)*{0} + (b2 - b1)*{1} - x + push", y = "if({1}, e2, if({0}, e1, e0)) - y""#,
        conditions: &[["x", "h"], ["x", "(h + w)"]],
        solution: three_regions,
    },
    Family {
        names: &[("x", -2.0, 2.0), ("y", -1.0, 1.0), ("F", 0.02, 0.6)],
        equations: r#"x = "y", y = "push - x - F*(2*{0} - 1)""#,
        conditions: &[["y", "0"]],
        solution: dry_friction,
    },
];

fn scenario(family: &Family, random: &mut fastrand::Rng) -> String {
    let mut equations = family.equations.to_owned();
    for (k, [above, below]) in family.conditions.iter().enumerate() {
        while equations.contains(&format!("{{{k}}}")) {
            let spelling = match random.u8(..4) {
                0 => format!("({above} > {below})"),
                1 => format!("(not 2*{above} <= 2*{below})"),
                2 => format!("step({above} - {below})"),
                _ => format!("(1 - sign({below} - {above}))/2"),
            };
            equations = equations.replacen(&format!("{{{k}}}"), &spelling, 1);
        }
    }
    let parameters = family.names[2..].iter().map(|(name, ..)| *name).chain(Push::NAMES);
    let parameters: Vec<String> = parameters.map(|name| format!("{name} = 1")).collect();
    format!(
        "parameters = {{ {} }}\ninitial = {{ x = 0, y = 0 }}\ndefinitions.push = \"{}\"\nequations = {{ {equations} }}",
        parameters.join(", "),
        Push::SPELLINGS[random.usize(..Push::SPELLINGS.len())],
    )
}

pub fn piecewise_linear_models_match_their_exact_solutions(kind: Kind) {
    const SPACING: f64 = 1e-7;
    let tolerance = 300.0 * kind.tuning().rtol;
    for (seed, family) in (0..MODELS).flat_map(|seed| FAMILIES.iter().map(move |family| (seed, family))) {
        let mut random = fastrand::Rng::with_seed(seed);
        let model = scenario(family, &mut random);
        let ranges =
            family.names.iter().copied().chain([("u", -2.0, 2.0), ("T", 0.5, 5.0), ("d", 0.02, 0.98)]);
        let names: Vec<&str> = ranges.clone().map(|(name, ..)| name).collect();
        let draw = |_| ranges.clone().map(|(_, low, high)| low + (high - low) * random.f64()).collect();
        let rows: Vec<Vec<f64>> = (0..POINTS).map(draw).collect();
        let bench = Bench::new(&model, &names, &rows);
        let mut trajectories = bench.trajectories(END, NEVER);
        for trajectory in &mut trajectories {
            trajectory.tangent_mut().fill(1.0);
        }
        bench.integrate(&bench.engine(kind, kind.tuning()), Mode::Tangent, &mut trajectories).unwrap();

        let sure =
            trajectories.iter().zip(&rows).filter(|(trajectory, _)| trajectory.doubts() == Doubts::NONE);
        assert!(sure.clone().count() >= POINTS * 9 / 10, "too many are doubted in\n{model}");
        for (trajectory, row) in sure {
            let &[.., size, period, fraction] = &row[..] else { unreachable!() };
            let exact = |moved: f64| {
                let start = [&[row[0] + moved, row[1] + moved], &row[2..]].concat();
                (family.solution)(&start, Push { size, period, fraction })
            };
            assert_eq!(trajectory.status(), Status::Done, "{model}\n{row:?}");
            for i in 0..2 {
                let slope = (exact(SPACING)[i] - exact(-SPACING)[i]) / (2.0 * SPACING);
                let tangent = trajectory.tangent()[i] * trajectory.get(Field::LogNorm).exp();
                assert!(
                    (trajectory.value(i) - exact(0.0)[i]).abs() < tolerance,
                    "state {i} of\n{model}\n{row:?}"
                );
                assert!(
                    (tangent - slope).abs() < (30.0 * tolerance + 1e-6) * (1.0 + slope.abs()),
                    "tangent {i} is {tangent}, not {slope}, in\n{model}\n{row:?}"
                );
            }
        }
    }
}
