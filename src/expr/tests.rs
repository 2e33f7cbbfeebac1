use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const X: Var = Var { family: "x", index: 0 };
const Y: Var = Var { family: "x", index: 1 };

fn build<'g>(graph: &'g Graph, text: &str) -> Expr<'g> {
    Formula::parse(text).unwrap().build(graph, &|name| graph.var(if name == "x" { X } else { Y }))
}

fn evaluate(expr: Expr, x: f64, y: f64) -> f64 {
    expr.graph.freeze(&[expr]).values(|var| [x, y][var.index])[0]
}

fn value(text: &str) -> f64 {
    evaluate(build(&Graph::default(), text), 3.0, -2.0)
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-x^2", -9.0),
        ("2^x^2", 512.0),
        ("2**-x", 0.125),
        ("1/2*x", 1.5),
        ("x - y - 1", 4.0),
        ("y^3", -8.0),
        ("y^x", -8.0),
        ("2*-x + +1", -5.0),
        ("mod(-1, x) + mod(7, y)", 1.0),
        ("max(1, x, y) + min(x, y)", 1.0),
        ("if(x > 1 and not y > 0 or x < 0, 5, 6)", 5.0),
        ("step(0) + step(y) + sign(y) + sign(0)", 0.0),
        ("1.5e1 + .5 + 2.", 17.5),
    ] {
        assert_eq!(value(text), expected, "{text}");
    }
}

#[test]
fn typeset_mathematics_reads_as_plain() {
    assert_eq!(
        value("−x²\u{a0}×\u{2009}y⁻¹ + 2·[x – 1]÷√4 + 1e−1"),
        value("-x^2*y^-1 + 2*(x - 1)/sqrt(4) + 0.1")
    );
    assert_eq!(canonical_name("µ₁"), "μ1");
}

#[test]
fn faults_are_located_and_explained() {
    for (text, start, help) in [
        ("1 + 2x", 5, "`2*x`"),
        ("x(1 - x)", 0, "`x*(...)`"),
        ("(x)(y)", 3, "`)*(`"),
        ("expp(x)", 0, "did you mean `exp`?"),
        ("sin x", 4, "`sin(...)`"),
        ("2*(x + 1", 2, "add `)`"),
        ("0,5*x", 1, "decimals take a point"),
        ("atan2(x)", 0, "`atan2(a, b)`"),
        ("0 < x < 1", 6, "and"),
        ("x % 2", 2, "mod"),
        ("x +", 3, "belongs here"),
        ("1e999", 0, "largest"),
    ] {
        let error = Formula::parse(text).unwrap_err();
        assert!(error.span.start == start && error.help.contains(help), "{text}: {error:?}");
    }
}

/// Expressions that are smooth, and of moderate size, for any `x` and `y`.
fn smooth_expression() -> impl Strategy<Value = String> {
    #[rustfmt::skip]
    const FORMS: &[&str] = &[
        "(@ + #)", "(@ - #)", "(@ * #)", "(@ / (2 + sin(#)))", "(-@)", "sin(@)^3", "cos(@)", "tanh(@)", "atan(@)",
        "exp(sin(@))", "ln(1 + @^2)", "log10(2 + cos(@))", "sqrt(1 + @^2)", "tan(sin(@))", "asin(0.9*sin(@))",
        "acos(0.9*cos(@))", "sinh(sin(@))", "cosh(sin(@))", "atan2(@, 2 + sin(#))", "(2 + sin(@))^cos(#)",
        "abs(cos(@) - 2)", "max(sin(@), cos(#) - 3)", "min(sin(@), cos(#) - 3)", "mod(sin(@) + 12, 10 + 0.1*sin(#))",
        "if(x > 9, @, #)",
    ];
    let leaf = prop::sample::select(&["x", "y", "x", "0.7", "2"][..]).prop_map(String::from);
    leaf.prop_recursive(3, 12, 2, |inner| {
        (prop::sample::select(FORMS), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('@', &a).replace('#', &b))
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn derivatives_match_differences(text in smooth_expression(), x in -1.5..1.5, y in -1.5..1.5) {
        let graph = Graph::default();
        let expr = build(&graph, &text);
        let difference = (evaluate(expr, x + 1e-6, y) - evaluate(expr, x - 1e-6, y)) / 2e-6;
        let symbolic = evaluate(graph.derive(&[expr], |var| (var == X).then(|| graph.constant(1.0)))[0], x, y);
        let dual = graph.freeze(&[expr]).values(|var| if var == X { Dual { value: x, rate: 1.0 } } else { y.into() })[0].rate;
        prop_assert!((symbolic - difference).abs() < 1e-6 * (1.0 + difference.abs()), "{symbolic} against {difference}");
        prop_assert!((symbolic - dual).abs() < 1e-11 * (1.0 + dual.abs()), "{symbolic} against {dual}");
    }

    #[test]
    fn factoring_and_lowering_keep_the_value(text in smooth_expression(), x in -1.5..1.5, y in -1.5..1.5) {
        let graph = Graph::default();
        let expr = build(&graph, &text);
        let (parts, whole) = (expr.factor_out(X), evaluate(expr, x, y));
        let lowered = graph.freeze(&[expr]).lowered(Float::F64).values(|var| [x, y][var.index])[0];
        for other in [x * evaluate(parts.factor, x, y) + evaluate(parts.rest, x, y), lowered] {
            prop_assert!((other - whole).abs() < 1e-12 * (1.0 + whole.abs()), "{other} against {whole}");
        }
    }

    #[test]
    fn no_text_makes_the_parser_panic(text in "([-+*/^(),.<>=!xy0-9eE ²⁻−√]|sin|if|min|not|and|\\PC){0,16}") {
        let graph = Graph::default();
        match Formula::parse(&text) {
            Ok(formula) => prop_assert!(formula.build(&graph, &|_| graph.constant(2.0)).value().is_some()),
            Err(error) => prop_assert!(text.get(error.span).is_some()),
        }
    }
}
