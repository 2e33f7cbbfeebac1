use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::points::parse_points;
use super::*;
use crate::expr::Graph;

const CLEAN: &str = "title = \"Süßwasser\"\n[parameters]\n\"μ\" = -2\nk = 3\n[initial]\nx = 1\n[equations]\nx = \"μ*x^2 - k*x\"\n";

fn read(bytes: &[u8]) -> Result<Scenario> {
    Scenario::parse("m", Source::decode("m.toml", bytes)?)
}

/// The title, and the rate at x = 2.
fn meaning(bytes: &[u8]) -> (String, f64) {
    let (model, graph) = (read(bytes).unwrap_or_else(|error| panic!("{error}")).model, Graph::default());
    let rate = graph.freeze(&model.equations(&graph, &[]).unwrap().rates).values(|_| 2.0)[0];
    (model.title, rate)
}

/// The same text as editors and spreadsheets save it.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}").encode_utf16().flat_map(bytes).collect()
    };
    let mut all = vec![
        format!("\u{feff}{text}").into_bytes(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
    ];
    all.extend(
        ["\u{feff}", ""]
            .into_iter()
            .flat_map(|mark| [utf16(mark, u16::to_le_bytes), utf16(mark, u16::to_be_bytes)]),
    );
    all.push(encoding_rs::WINDOWS_1252.encode(&text.replace('μ', "\u{b5}")).0.into());
    all
}

#[test]
fn files_as_people_write_them_mean_the_same() {
    let typed = [
        ("\"μ\" = -2", "μ\u{a0}= −2"),
        ("x = \"μ", "x' = \"μ"),
        ("x = \"μ", "dx/dt = \"μ"),
        ("x = \"μ", "\"x'\" = \"μ"),
        ("\"μ*x^2 - k*x\"", "“µ·x² − k×x”"),
    ];
    for bytes in
        encodings(CLEAN).into_iter().chain(typed.map(|(plain, other)| CLEAN.replace(plain, other).into()))
    {
        assert_eq!(meaning(&bytes), ("Süßwasser".into(), -14.0));
    }
}

#[test]
fn faults_name_the_line_and_the_fix() {
    for (from, to, line, help) in [
        ("k*x\"", "2x\"", 8, "`2*x`"),
        ("k*x\"", "kx\"", 8, "did you mean `k*x`?"),
        ("k*x\"", "K*x\"", 8, "did you mean `k`?"),
        ("\"μ*x^2 - k*x\"", "-k*x", 8, "x = \"-k*x\""),
        ("k = 3", "k = 0,5", 4, "k = 0.5"),
        ("k = 3", "k = \"2*k\"", 4, "k → k"),
        ("k = 3", "k = \"x\"", 4, "[definitions]"),
        ("k = 3", "k = inf", 4, "not finite"),
        ("k = 3", "k = 3\nx = 1", 9, "declared twice"),
        ("k = 3", "t = 3", 4, "reserved"),
        ("[initial]", "[inital]", 5, "did you mean `initial`?"),
        ("x = 1\n", "\n", 8, "add `x = ...` under [initial]"),
        ("x = 1\n", "X = 1\n", 6, "did you mean `x`?"),
        ("[equations]", "[definitions]\na = \"b\"\nb = \"a + x\"\n[equations]", 8, "a → b → a"),
        ("[equations]", "[[pulse]]\nwhne = \"x > 1\"\n[equations]", 8, "did you mean `when`?"),
        ("[equations]", "[[pulse]]\nwhen = \"x\"\n[equations]", 8, "x >= h"),
        ("[equations]", "[[pulse]]\nevery = 1\nset = { k = \"1\" }\n[equations]", 9, "`k` is not a state"),
        ("[equations]", "[[pulse]]\nstop = true\n[equations]", 7, "exactly one trigger"),
    ] {
        let message = read(CLEAN.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(message.contains(&format!("m.toml:{line}:")) && message.contains(help), "{to}:\n{message}");
    }
}

fn points(bytes: &[u8]) -> Result<Vec<Vec<f64>>> {
    let model = read(CLEAN.as_bytes())?.model;
    let grid = Grid::new(vec![parse_points(&model, &Source::decode("p.csv", bytes)?, &mut Vec::new())?])?;
    Ok((0..grid.count()).map(|point| grid.row(point)).collect())
}

#[test]
fn tables_as_spreadsheets_save_them_mean_the_same() {
    let forms = [
        "μ,x\n0.5,-1250\n1e-3,2\n",
        "μ;x\n0,5;-1250\n1E-03;2,0",
        "μ\tx_initial\n0,5\t−1250\n0,001\t2\n",
        "Run 7, of k and x;;\n;;\nμ;x;\n\n 0.5 ; -1250 ;\n;;\n0.001;2;\n\n",
        "sep=,\n,\"μ\", \"x\"\n,\"0,5\",-1250\n,\"0,001\",2\n",
        "# μ   x\n0.5   -1250\n0.001  2\n",
    ];
    for bytes in forms.map(Vec::from).into_iter().chain(encodings(forms[1])) {
        assert_eq!(points(&bytes).unwrap_or_else(|error| panic!("{error}")), [[0.5, -1250.0], [0.001, 2.0]]);
    }
    assert_eq!(points(b"k\n0,5\n1,250\n").unwrap(), [[0.5], [1.25]]);
}

#[test]
fn headings_in_another_case_are_read_and_labels_are_passed_over() {
    let model = read(CLEAN.as_bytes()).unwrap().model;
    for (text, passed_over) in [
        ("K,X\n1,2\n3,4", "`K` as `k`, `X` as `x`"),
        ("x\nk,x\n1,2\n3,4", ""),
        ("k,x,note\n1,2,\n3,4,\"changed\nx\n5\"", "`note`"),
        ("K,X_Initial\n1,2\n3,4", "`X_Initial` as `x`"),
        ("site,k,x\nnorth,1,2\nsouth,3,4", "`site`"),
        ("a sweep of k and x\nID;k;x;Notes\n1;1;2;\n2;3;4;1.5 mm, or so", "`ID`, `Notes`"),
        ("k,note,x\n1,\"two\nlines\",2\n3,\"and\n\nthree\",4", "`note`"),
        ("k,x,note\n1,2,5\" nail\n3,4,", "`note`"),
        (",k,x\n0,1,2\n1,3,4", "the first"),
    ] {
        let mut warnings = Vec::new();
        let axis = parse_points(&model, &Source::new("p.csv", text), &mut warnings)
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(axis, Axis::from_rows("point", &["k", "x"], &[vec![1.0, 2.0], vec![3.0, 4.0]]), "{text}");
        assert!(
            warnings.concat().ends_with(passed_over) && warnings.is_empty() == passed_over.is_empty(),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_row_that_cannot_be_read_for_certain_is_named() {
    for (text, line, cause) in [
        ("k,x\n1,2\n3,\n", 3, "`x` has no value"),
        ("k,x\n1,5,2,5\n", 2, "semicolons"),
        ("k,x\n1,2\nTotal,2\n", 3, "`Total` is not a number"),
        ("k,x\n1,50%\n", 2, "per cent"),
        ("k,x\n1,nan\n", 2, "not a number"),
        ("k,x\n1,\"2\n3,4\n", 2, "no value"),
        ("k;x\n1.250;2\n", 2, "ambiguous"),
        ("k\tx\n1,250\t2\n", 2, "ambiguous"),
        ("k;x\n0,5;2\n1;1.5\n", 3, "disagree"),
        ("title\nk,xx\n1,2\n", 2, "did you mean `x`?"),
        ("k,x (mg)\n1,2\n", 1, "`x (mg)` is neither"),
        ("k,x (%)\n1,50%\n", 1, "`x (%)` is neither"),
        ("k,initial x\n1,2\n", 1, "`initial x` is neither"),
        ("k,x0,note\n1,2,a\n", 1, "`x0` is neither"),
        ("k,x,note\n1,2,a\n1,2,\"a\n3,4,b\n", 3, "never closed"),
        ("site,k,x\na,1,2\nb,3,4\nTotal,4,6\n", 4, "sum of the rows"),
        ("k,x\n\n", 1, "no rows"),
    ] {
        let message = points(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(&format!("p.csv:{line}:")) && message.contains(cause), "{text}:\n{message}");
    }
    assert!(points(b"1,2\nk,x\n3,4\n").unwrap_err().to_string().contains("no header"));
}

#[test]
fn a_range_has_both_ends_and_hits_zero() {
    let model = read(CLEAN.as_bytes()).unwrap().model;
    let values =
        |text: &str| Axis::parse_sweep(&model, text).unwrap().columns()[0].1.iter().collect::<Vec<_>>();
    let through_zero = values("k=-0.3:0.6:10");
    assert_eq!([through_zero[0], through_zero[3], through_zero[9]], [-0.3, 0.0, 0.6]);
    assert_eq!(values("k=100:1/100:5:log"), [100.0, 10.0, 1.0, 0.1, 0.01]);
}

/// Short runs of the characters that matter to the parsers, and of any others.
fn scrap() -> impl Strategy<Value = String> {
    "([-=\"'\\[\\]{},;:.#\n\t 0-9ekxμ“−\\\\]|log|\\PC){0,8}"
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_edit_of_a_scenario_panics(place in 0..1500usize, cut in 0..12usize, scrap in scrap()) {
        let mut bytes = bundled::text("algae-fish").unwrap().as_bytes().to_vec();
        bytes.splice(place..place + cut, scrap.bytes());
        let outcome = read(&bytes).and_then(|scenario| scenario.model.equations(&Graph::default(), &[]).map(drop));
        prop_assert!(outcome.err().is_none_or(|error| error.exit_status() == 2));
    }

    #[test]
    fn no_table_sweep_or_bytes_panic(scraps in prop::collection::vec(scrap(), 3), bytes in prop::collection::vec(any::<u8>(), 0..40)) {
        let model = read(CLEAN.as_bytes()).unwrap().model;
        let table = points(format!("{}\nk,x\n1,2{}\n3{},4", scraps[0], scraps[1], scraps[2]).as_bytes());
        prop_assert!(table.ok().is_none_or(|rows| !rows.is_empty() && rows.concat().iter().all(|value| value.is_finite())));
        let sweep = Axis::parse_sweep(&model, &format!("k={}", scraps.concat()));
        prop_assert!(sweep.ok().is_none_or(|axis| axis.columns()[0].1.at(axis.count() / 2).is_finite()));
        prop_assert!(read(&bytes).is_err() && points(&bytes).is_err());
    }
}
