//! A study's program gives the same verdicts on every engine, and plain points need no host analysis.

use crate::support::{PLANE, Row, Sandbox, assert_near, number, parse_csv};

/// Runs a job, and returns its rows and the count of points that needed host analysis.
fn decided(sandbox: &Sandbox, job: &str, device: &str) -> (Vec<Row>, u64) {
    let (rows, done) = sandbox.rows_and_report(&format!("{job} --device {device}"));
    (rows, done["reasoned"].as_u64().unwrap())
}

fn agree_with_the_reference(device: &str) {
    let sandbox = Sandbox::new();
    let jobs = [
        ("map algae-fish --set tau=0.009 --sweep p=0.2:0.8:6 --sweep q=-0.3:3:6", ["regime", "order"]),
        ("map impact-oscillator --sweep omega=1.8:3:6 --sweep wall=-0.4:0.1:4", ["regime", "order"]),
        ("existence algae-fish --set tau=0 --sweep p=0.1:0.9:8 --sweep q=-0.9:3:8", ["orbits", "stable"]),
        ("existence pest-disease --sweep T=8:13:6", ["orbits", "semitrivial"]),
    ];
    for (job, columns) in jobs {
        let ((rows, reasoned), (truth, all)) =
            (decided(&sandbox, job, device), decided(&sandbox, job, "reference"));
        assert!(!rows.is_empty());
        assert_eq!((reasoned, all, rows.len()), (0, truth.len() as u64, truth.len()), "{job}");
        for (row, truth) in rows.iter().zip(&truth) {
            assert_eq!(
                columns.map(|column| &row[column]),
                columns.map(|column| &truth[column]),
                "{job}: {row:?}"
            );
            if !truth["period"].is_empty() {
                assert_near(number(row, "period") / number(truth, "period"), 1.0, 1e-4);
            }
        }
    }
}

/// Each state decays at its own rate, the slowest at `a`, and gets a dose of 1 every unit of time.
fn find_a_large_models_cycle(device: &str) {
    let states = |entry: &dyn Fn(usize) -> String| (0..20).map(entry).collect::<Vec<_>>().join(", ");
    let sandbox = Sandbox::with(format!(
        "parameters = {{ a = 1 }}\ninitial = {{ {} }}\nequations = {{ {} }}\npulse = [{{ every = 1, set = {{ {} }} }}]",
        states(&|i| format!("x{i} = 0.5")),
        states(&|i| format!("x{i} = \"0.1 - (a + {i}/8)*x{i}\"")),
        states(&|i| format!("x{i} = \"x{i} + 1\"")),
    ));
    let (rows, reasoned) = decided(&sandbox, "map m.toml --sweep a=0.2:1:5", device);
    assert_eq!((rows.len(), reasoned), (5, 0));
    for row in rows {
        let a = number(&row, "a");
        assert_eq!((&*row["regime"], &*row["order"]), ("periodic", "1"));
        assert_near(number(&row, "lyapunov"), -a, 0.01 * a);
        assert_near(number(&row, "x0_max"), 0.1 / a + 1.0 / (1.0 - (-a).exp()), 1e-3);
        assert_near(number(&row, "x0_mean"), 1.1 / a, 1e-3);
    }
}

#[test]
fn verdicts_agree_with_the_reference_on_the_cpu() {
    agree_with_the_reference("cpu");
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn verdicts_agree_with_the_reference_in_shaders() {
    agree_with_the_reference("gpu");
}

#[test]
fn a_large_models_cycle_is_found_on_the_cpu() {
    find_a_large_models_cycle("cpu");
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn a_large_models_cycle_is_found_in_shaders() {
    find_a_large_models_cycle("gpu");
}

/// A dose passes down a chain whose slowest rate is `k`, and the others' not far from it, or equal.
#[test]
fn close_multipliers_do_not_spoil_the_exponent() {
    for (length, spread) in [(3, 0.2), (6, 0.0), (10, 0.2)] {
        let rate = |i: usize| format!("{}*k*c{i}", 1.0 + spread * i as f64);
        let inflow = |i: usize| if i == 0 { String::new() } else { rate(i - 1) };
        let lines = |line: &dyn Fn(usize) -> String| (0..length).map(line).collect::<String>();
        let sandbox = Sandbox::with(format!(
            "parameters = {{ k = 1 }}\npulse = [{{ every = 0.47, set = {{ c0 = \"c0 + 1\" }} }}]\n[initial]\n{}[equations]\n{}",
            lines(&|i| format!("c{i} = 0\n")),
            lines(&|i| format!("c{i} = \"{} - {}\"\n", inflow(i), rate(i))),
        ));
        let (rows, reasoned) = decided(&sandbox, "map m.toml --sweep k=0.05:2:8:log", "cpu");
        assert!(rows.len() == 8 && reasoned > 0);
        for row in rows {
            assert_near(number(&row, "lyapunov") / number(&row, "k"), -1.0, 0.01);
        }
    }
}

#[test]
fn a_cycle_that_is_about_to_flip_keeps_its_order() {
    let sandbox = Sandbox::with(
        "parameters = { r = 3 }\ninitial = { x = 0.4 }\nequations = { x = \"0\" }\npulse = [{ every = 1, set = { x = \"r*x*(1 - x)\" } }]",
    );
    // The logistic map's cycles of order 1 and 2 flip at 3 and at 1 + sqrt(6).
    for (range, order) in [("2.95:2.9995", "1"), ("3.43:3.4493", "2")] {
        let rows = sandbox.rows(&format!("map m.toml --sweep r={range}:400 --device cpu"));
        assert_eq!(rows.iter().filter(|row| row["order"] == order).count(), 400);
    }
    let job = "map algae-fish --set tau=0 --set p=0.7521917808219178 --sweep q=2.24:2.2505:50";
    assert_eq!(
        sandbox.rows(&format!("{job} --device cpu")).iter().filter(|row| row["order"] == "2").count(),
        50
    );
}

/// Each point has an orbit of order 1 with a multiplier of about 4, close to where the pulses cease.
#[test]
fn a_steep_orbit_does_not_count_at_twice_its_order() {
    let sandbox = Sandbox::with(
        "parameters = { p = 0.5, tau = 0.132 }\ninitial = { x = 0.5, y = 0.5 }\n\
         equations = { x = \"x*(1 - x/10) - 0.5*x*y/(1 + 0.1*x)\", y = \"0.3*x*y/(1 + 0.1*x) - 0.4*y\" }\n\
         pulse = [{ when = \"x >= 2\", set = { x = \"(1 - p)*x\", y = \"0.8*y + tau\" } }]",
    );
    let rows = sandbox.rows("existence m.toml --order 2 --sweep p=0.18,0.28 --device cpu");
    assert_eq!(rows.iter().map(|row| &*row["orbits"]).collect::<Vec<_>>(), ["0", "0"]);
}

#[test]
fn a_family_of_cycles_is_doubted_and_keeps_its_conserved_total() {
    let sandbox = Sandbox::with(
        "parameters = { k = 1 }\ninitial = { a = 1, b = 2 }\nequations = { a = \"b - k*a\", b = \"k*a - b\" }\n\
         pulse = [{ every = 1, set = { a = \"a/2\", b = \"b + a/2\" } }]",
    );
    let rows = sandbox.rows("map m.toml --sweep k=1:2:40 --device cpu");
    assert_eq!(rows.len(), 40);
    for row in rows {
        assert_eq!((&*row["regime"], &*row["order"], &*row["doubt"]), ("periodic", "1", "marginal"));
        assert_near(number(&row, "a_mean") + number(&row, "b_mean"), 3.0, 1e-6);
    }
}

#[test]
fn the_instruction_set_can_be_lowered() {
    let sandbox = Sandbox::new();
    let with = |level: &str| {
        let words = format!("existence {PLANE} --device cpu --no-plot --overwrite -o r --csv -");
        sandbox.command(&words).env("PULSEMAP_SIMD", level).output().unwrap()
    };
    let orbits = |out: &[u8]| {
        parse_csv(str::from_utf8(out).unwrap()).iter().map(|row| row["orbits"].clone()).collect::<Vec<_>>()
    };
    let (narrow, baseline, unknown) = (with("avx2"), with("baseline"), with("avx3"));
    assert!(!String::from_utf8_lossy(&narrow.stderr).contains("AVX-512"));
    assert!(!String::from_utf8_lossy(&baseline.stderr).contains("AVX"));
    assert!(orbits(&baseline.stdout).len() == 480 && orbits(&baseline.stdout) == orbits(&narrow.stdout));
    assert!(
        unknown.status.code() == Some(2)
            && String::from_utf8_lossy(&unknown.stderr).contains("PULSEMAP_SIMD")
    );
}

#[test]
#[ignore = "needs an adapter; scripts/test runs it"]
fn bench_shows_how_busy_a_card_is_kept() {
    let run = Sandbox::new().ok("bench --only existence --largest 2048 --seconds 600 --csv -");
    let row = parse_csv(&run.out).pop().unwrap();
    assert_eq!((&*row["device"], &*row["points"]), ("gpu", "2048"));
    assert!(number(&row, "host_seconds_per_point") > 0.0 && number(&row, "longest_chain") > 100.0, "{row:?}");
    assert!((32.0..=2048.0).contains(&number(&row, "dispatch_width")), "{row:?}");
    assert!(run.err.contains("times on `existence`"), "{}", run.err);
}

/// After all the pulses that a point is followed for, the oscillation is still many times the cycle's own.
#[test]
fn a_weakly_damped_cycle_that_is_circled_from_afar_is_found() {
    let sandbox = Sandbox::with(
        "parameters = { d = 1 }\ninitial = { x = 3, y = 0 }\npulse = [{ every = 1, set = { y = \"y + 0.1\" } }]\n\
         equations = { x = \"1.1*y - d*(x - 1)\", y = \"-1.1*(x - 1) - d*y\" }",
    );
    let (rows, reasoned) = decided(&sandbox, "map m.toml --sweep d=0.0004,0.0008", "cpu");
    assert_eq!((rows.len(), reasoned), (2, 0));
    for row in rows {
        assert_eq!(row["order"], "1");
        assert_near(number(&row, "lyapunov"), -number(&row, "d"), 1e-8);
        assert_near(number(&row, "x_max"), 1.0 + 0.05 / 0.55f64.sin(), 1e-5);
    }
}

/// Damping shrinks every area, so this oscillator has no torus. Without it, all these starts lie on one.
#[test]
fn a_slow_spiral_is_not_taken_for_a_torus() {
    let sandbox = Sandbox::with(
        "parameters = { c = 0, K = 1 }\ninitial = { x = 0.8, v = 0 }\npulse = [{ every = 1.3, set = { v = \"v + K\" } }]\n\
         equations = { x = \"v\", v = \"-c*v - x - 0.3*x^3\" }",
    );
    for device in ["cpu", "reference"] {
        let rows = sandbox.rows(&format!(
            "map m.toml --sweep c=0,0.0003,0.0006,0.0011 --sweep K=0.35,1.5 --device {device}"
        ));
        assert_eq!(rows.len(), 8);
        for row in rows {
            match (number(&row, "c"), &*row["regime"]) {
                (0.0, regime) => assert_eq!(regime, "quasiperiodic", "{row:?}"),
                (damping, "periodic") => assert_near(number(&row, "lyapunov"), -0.5 * damping, 1e-7),
                (_, regime) => assert_eq!((regime, &*row["doubt"]), ("undecided", "marginal"), "{row:?}"),
            }
        }
    }
}

/// The centre attracts, and so does the circle of radius 1 round it.
#[test]
fn a_torus_beside_a_stable_cycle_is_still_a_torus() {
    let sandbox = Sandbox::with(
        "initial = { x = 2, y = 0 }\npulse = [{ every = 1 }]\n\
         definitions = { s = \"(x - 1)^2 + y^2\", g = \"(s - 0.2)*(1 - s)/10\" }\n\
         equations = { x = \"g*(x - 1) - 1.3*y\", y = \"g*y + 1.3*(x - 1)\" }",
    );
    for device in ["cpu", "reference"] {
        assert_eq!(sandbox.rows(&format!("map m.toml --device {device}"))[0]["regime"], "quasiperiodic");
    }
}

/// These points are chaotic until the oscillator sticks to its wall. A redo from the start would be another sample.
#[test]
fn a_redo_keeps_the_zeno_ending_of_a_chaotic_transient() {
    let (sandbox, job) = (
        Sandbox::new(),
        "map impact-oscillator --sweep omega=2.2:2.9:40 --sweep wall=0:0.25:24 --device cpu",
    );
    let (single, redone) = (sandbox.rows(&format!("{job} --precision f32")), sandbox.rows(job));
    let has_piled_up = |(row, _): &(&Row, &Row)| (&*row["regime"], &*row["doubt"]) == ("zeno", "rounding");
    let pairs: Vec<_> = single.iter().zip(&redone).filter(has_piled_up).collect();
    assert!(pairs.len() >= 50 && pairs.iter().all(|(_, row)| row["precision"] == "f64"), "{}", pairs.len());
    // In a few, f64 finds that the bounces leave the wall again.
    let confirmed = pairs.iter().filter(|(_, row)| (&*row["regime"], &*row["doubt"]) == ("zeno", "")).count();
    assert!(confirmed as f64 > 0.92 * pairs.len() as f64, "{confirmed} of {}", pairs.len());
}

/// Welander's ocean model. On this plane the state slides along the switch to a stable equilibrium.
#[test]
fn an_equilibrium_of_the_sliding_flow_is_no_cycle() {
    let sandbox = Sandbox::with(
        "parameters = { beta = 0.5, level = 0.02 }\ninitial = { T = 0.6, S = 0.3 }\n\
         definitions = { k = 'step(S - 0.8*T - level)' }\nequations = { T = '1 - T - k*T', S = 'beta*(1 - S) - k*S' }",
    );
    let rows = sandbox.rows("map m.toml --sweep level=0.004:0.03:16 --sweep beta=0.4:0.6:16 --device cpu");
    assert_eq!(rows.iter().filter(|row| row["regime"] == "equilibrium").count(), 256);
}

/// Goodwin's oscillator with 12 states has a stable equilibrium here. Its last maxima graze their guard.
#[test]
fn a_spiral_to_an_equilibrium_leaves_no_orbit() {
    let lines = |line: &dyn Fn(usize) -> String| (2..=12).map(line).collect::<String>();
    let sandbox = Sandbox::with(format!(
        "parameters = {{ n = 4, b = 1 }}\n[initial]\nx1 = 0.1\n{}[equations]\nx1 = '1/(1 + x12^n) - b*x1'\n{}",
        lines(&|i| format!("x{i} = 0.1\n")),
        lines(&|i| format!("x{i} = 'b*(x{} - x{i})'\n", i - 1)),
    ));
    let rows = sandbox.rows("existence m.toml --sweep n=1:2:8 --sweep b=0.9:1.2:8 --device cpu");
    assert_eq!(rows.iter().filter(|row| row["orbits"] == "0" && row["doubt"].is_empty()).count(), 64);
}

/// A seasonal SEIR model of measles. An infection would grow by up to 300 e-folds in a year from the disease-free orbit.
#[test]
fn a_very_unstable_disease_free_orbit_is_found() {
    let sandbox = Sandbox::with(
        "parameters = { b = 1000 }\ninitial = { S = 0.06, E = 0.001, I = 0.001 }\npulse = [{ every = 1 }]\n\
         definitions = { new = 'b*(1 + 0.2*cos(2*pi*t))*S*I' }\n\
         equations = { S = '0.02*(1 - S) - new', E = 'new - 36*E', I = '36*E - 100*I' }",
    );
    let rows = sandbox.rows("existence m.toml --sweep b=500:2000:8 --device cpu");
    assert_eq!(rows.iter().filter(|row| row["semitrivial"] == "unstable").count(), 8, "{rows:?}");
}
