use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::error::Result;
use crate::expr::Graph;
use crate::scenario::{Scenario, Source};

fn import(text: &str) -> Result<Scenario> {
    Scenario::translate("m", &Source::new("m.ode", text))
}

fn printed(text: &str) -> String {
    import(text).unwrap_or_else(|error| panic!("{error}")).source.text
}

/// The initial values, and the rates where every state and the time are 2.
fn meaning(text: &str) -> [Vec<f64>; 2] {
    let (model, graph) = (import(text).unwrap_or_else(|error| panic!("{error}")).model, Graph::default());
    let equations = model.equations(&graph, &[]).unwrap();
    [equations.initial, equations.rates].map(|terms| graph.freeze(&terms).values(|_| 2.0))
}

fn value(formula: &str) -> f64 {
    meaning(&format!("par a=3\nx'={formula}"))[1][0]
}

#[test]
fn each_spelling_means_the_same() {
    for text in [
        "par k=3\ninit x=0.5\nx'=-k*x\ndone",
        "p K=3\ni X=.5\ndX/dT = -k * x\nd\nanything at all",
        "params k=3, unused=1 other\nx(0)=0.5\nDx/Dt=-K*X",
        "number k=3e0\ninit x=0.5,\nx'=-k* \\\n  x",
        "par h=1.5\n!k=2*h\ninit x=0.5\nloss=k*x\nx'=-loss",
        "par k=3\nf(x,r)=-r*x\ninit x=0.5\nx'=f(x,k)",
        "par k.1=3\ninit x=0.5\nx'=-k.1*x",
        "par k=3\ninit x1=0.5\nx[1..1]'=-k*x[j]",
        "par k=3\nglobal 0 t {x=k/6}\nx'=-k*x",
        "# a title\n\" a note\npar k=3 # a rate\ninit x=0.5\nx'=-k*x\nbdry x-x'\n@ xp=t,yp=x,meth=cvode",
    ] {
        assert_eq!(meaning(text), [[0.5], [-6.0]], "{text}");
    }
}

/// Each value is what XPPAUT 6.11 computes.
#[test]
fn operators_bind_as_they_do_in_xppaut() {
    for (formula, expected) in [
        ("2^3^2", 64.0),
        ("2**3", 8.0),
        ("-x^2", -4.0),
        ("12/2/3", 2.0),
        ("1+2<4", 2.0),
        ("2*x>1", 2.0),
        ("1|0&0", 1.0),
        ("(x>1)&(a<1)", 0.0),
        ("not(x>3)", 1.0),
        ("if(x>1)then(a)else(t)", 3.0),
        ("heav(0)+heav(-1)", 1.0),
        ("flr(-1.5)+sign(-a)", -3.0),
        ("mod(-1,a)", 2.0),
        ("log(exp(x))+log10(100)", 4.0),
        ("sum(1,a)of(i'^2)", 14.0),
        ("1 2", 12.0),
    ] {
        assert!((value(formula) - expected).abs() < 1e-14, "{formula} is {}", value(formula));
    }
}

#[test]
fn arrays_blocks_and_shifts_are_written_out() {
    let text = "par c=10\nu[1..3]'=[j]*u[j]\nu[1..3](0)=c*[j]\n\
                %[1..2]\nv[j]'=w[j]\nw[j]=u[j+1]+[j]\n%\nz'=sum(0,2)of(shift(u1,i'))";
    assert_eq!(meaning(text), [[10.0, 20.0, 30.0, 0.0, 0.0, 0.0], [2.0, 4.0, 6.0, 3.0, 4.0, 6.0]]);
}

#[test]
fn a_file_prints_as_a_readable_scenario() {
    let text = "# A leaky neuron\npar I=2\n# Where it starts\ninit v=0.1\nv'=i-v # leak\n\
                aux P.E.=v^2\nglobal 1 v-1 {v=0}\nset weak {i=1.1}\n@ total=5,dt=0.1\ndone\nBy nobody";
    let expected = r#"# A leaky neuron

[parameters]
I = 2

[initial]
# Where it starts
v = 0.1

[equations]
# leak
v = "I - v"

[outputs]
P_E = "v^2"

[labels]
P_E = "P.E."

[[pulse]]
when = "v >= 1"
set = { v = 0 }

# @ total=5,dt=0.1
[study.run]
run = "simulate"
until = 5
samples = 50

[study.weak]
run = "simulate"
set = { I = 1.1 }
until = 5
samples = 50

# By nobody
"#;
    assert_eq!(printed(text), expected);
}

#[test]
fn a_start_at_zero_over_zero_has_a_rate() {
    let text = "rate(v)=(v-2)/(1-exp(2-v))\ninit x=2\nx'=rate(x)\ny'=1/x";
    assert_eq!(meaning(text)[1], [0.0, 0.5]);
    assert_eq!(printed(text).matches("1e-30").count(), 1);
}

#[test]
fn a_map_of_maxima_has_its_section_where_the_rate_falls_through_zero() {
    assert!(printed("x'=y\ny'=1-x\n@ poimap=max,poivar=y").contains("when = \"1 <= x\""));
}

#[test]
fn words_that_would_be_toml_stay_words() {
    let scenario = import("# \"\"\" \u{7}\nx'=1\naux a\"b=x\nset a.b\"] {x=1}").unwrap();
    assert_eq!(scenario.model.label("a_b"), "a\"b");
    assert_eq!(scenario.studies[1].name, "a.b\"]");
}

#[test]
fn what_has_no_meaning_here_is_refused_with_its_line_and_name() {
    for (line, cause) in [
        ("y'=delay(x,1)", "`delay` cannot be translated: pulsemap has no delays"),
        ("wiener w", "`wiener` cannot be translated: pulsemap has no noise"),
        ("y'=ran(1)", "`ran`"),
        ("table f f.tab", "no tables"),
        ("markov z 2", "no Markov chains"),
        ("y(t+1)=y/2", "no maps"),
        ("@ meth=discrete", "no maps"),
        ("y(t)=1+int{exp(-t)#y}", "no integral equations"),
        ("volterra y=1", "no integral equations"),
        ("0=x-1", "no algebraic equations"),
        ("special k=conv(even,3,1,w,x)", "`special`"),
        ("#include more.ode", "`#include`"),
        ("@ dt=-0.1", "time runs forward"),
        ("@ fold=x", "other than as an angle"),
    ] {
        assert_refused(line, cause);
    }
}

#[test]
fn what_xppaut_would_misread_in_silence_is_refused() {
    for (line, cause) in [
        ("par a=1/2", "would read this as 1"),
        ("par a= 2", "reads this value as 0"),
        ("x(0)=2*pi", "does not evaluate"),
        ("global 0 x-1 {x=0}", "sign 0"),
        ("global 1 x>1 {x=0}", "never changes sign"),
        ("global 0 t {x=x+1}", "fires this twice"),
        ("!a=2*x", "only parameters"),
        ("X=1", "declared twice"),
        ("a=a+1", "a → a"),
        ("y'=xx", "did you mean `x`?"),
        ("init y=1", "`y` is not a state"),
    ] {
        assert_refused(line, cause);
    }
}

#[test]
fn the_limits_of_scenarios_hold_and_name_the_line() {
    for (line, cause) in [
        ("y[1..64]'=1", "at most 64 states"),
        ("aux y[0..256]=x", "at most 256 outputs"),
        ("global 1 x-[0..256] {x=0}", "at most 256 pulses"),
        ("par a[0..10000]=1", "at most 10000 parameters"),
        ("a[0..2000000000]=1", "more than 200000"),
        ("y'=sum(1,1e12)of(x)", "more than 200000"),
        (&format!("y'={}x{}", "sin(".repeat(5000), ")".repeat(5000)), "nested more than 256"),
        (&format!("y'={}x", "-".repeat(5000)), "nested more than 256"),
    ] {
        assert_refused(line, cause);
    }
    let doubling = "f[1..40](a)=f[j-1](f[j-1](a))\nf0(a)=a+1\nx'=f40(x)";
    assert!(import(doubling).unwrap_err().to_string().contains("m.ode:3:"));
}

#[track_caller]
fn assert_refused(line: &str, cause: &str) {
    let Err(error) = import(&format!("x'=-x\n{line}\ndone")) else { panic!("`{line}` was taken") };
    let message = error.to_string();
    assert!(message.contains(" m.ode:2:") && message.contains(cause), "{line}:\n{message}");
}

/// A formula with only the brackets that XPPAUT needs, how tightly it binds there, and its value.
fn formula() -> impl Strategy<Value = (String, u8, f64)> {
    type Operator = (&'static str, u8, fn(f64, f64) -> f64);
    const OPERATORS: &[Operator] = &[
        ("+", 1, |a, b| a + b),
        ("-", 1, |a, b| a - b),
        ("|", 1, |a, b| f64::from(a != 0.0 || b != 0.0)),
        ("*", 2, |a, b| a * b),
        ("&", 2, |a, b| f64::from(a != 0.0 && b != 0.0)),
        ("<", 3, |a, b| f64::from(a < b)),
        (">=", 3, |a, b| f64::from(a >= b)),
        ("==", 3, |a, b| f64::from(a == b)),
    ];
    let binding = |(text, level, _): &(String, u8, f64), least| match *level >= least {
        true => text.clone(),
        false => format!("({text})"),
    };
    let leaf = prop::sample::select(&[("x", 2.0), ("A", 3.0), ("0", 0.0), (".5", 0.5), ("T", 2.0)]);
    leaf.prop_map(|(text, value)| (text.to_owned(), 4, value)).prop_recursive(4, 16, 3, move |part| {
        prop_oneof![
            5 => (part.clone(), prop::sample::select(OPERATORS), part.clone()).prop_map(
                move |(a, (operator, level, apply), b)| {
                    ([binding(&a, level), binding(&b, level + 1)].join(operator), level, apply(a.2, b.2))
                }
            ),
            1 => part.clone().prop_map(move |a| (format!("{}^2", binding(&a, 3)), 3, a.2 * a.2)),
            1 => part.clone().prop_map(move |a| (format!("(-{})", binding(&a, 3)), 4, -a.2)),
            1 => part.clone().prop_map(|a| (format!("heav({})", a.0), 4, f64::from(a.2 >= 0.0))),
            1 => [part.clone(), part.clone(), part].prop_map(|[a, b, c]| {
                (format!("if({})then({})else({})", a.0, b.0, c.0), 4, if a.2 != 0.0 { b.2 } else { c.2 })
            }),
        ]
    })
}

const SAMPLE: &str = "# sample\npar a=1,b=2\nnum n=2\n!c=a*b\nf(u,v)=u*v+c\ninit x=1\ny(0)=2\nw=x+y\n\
    x'=f(x,w)\ndy/dt=if(x>1)then(-y)else(sum(1,n)of(shift(z1,i'-1)))\nz[1..2]'=-z[j]\naux e=w\n\
    global 1 x-3 {x=0;a=a+1}\nset s {b=3,total=4}\n@ total=9,poimap=section,poivar=y\ndone\n";

fn scrap() -> impl Strategy<Value = String> {
    "([-=\"'\\[\\](){},;@%!#./\n\t 0-9jxte\\\\]|\\.\\.|\npar |\naux |\\PC){0,6}"
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_formula_keeps_its_value((text, _, expected) in formula()) {
        prop_assert_eq!(value(&text), expected, "{}", text);
    }

    #[test]
    fn an_edited_file_is_read_or_refused_in_its_own_terms(place in 0..SAMPLE.len(), cut in 0..8usize, scrap in scrap()) {
        let text = [&SAMPLE[..place], &scrap, SAMPLE.get(place + cut..).unwrap_or_default()].concat();
        if let Err(error) = import(&text) {
            prop_assert!(error.exit_status() == 2 && !error.to_string().contains("the import of"), "{}\n{}", text, error);
        }
    }
}

#[test]
fn the_sample_is_read_unedited() {
    assert_eq!(meaning(SAMPLE)[0], [1.0, 2.0, 0.0, 0.0, 1.0]);
}
