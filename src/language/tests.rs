//! Programs mean what the same Rust would, on the scalar engine and on vectors.

use std::sync::Arc;

use super::*;
use crate::compiler::{Needs, System};
use crate::engine::{Cpu, Processor, Reference, SampleArea, Stage, run_to_completion};
use crate::expr::{Float, Graph, Real, Truth, Value};
use crate::scenario::Scenario;

type Write = for<'g> fn(&'g Code<'g>, Real<'g>) -> Real<'g>;

/// Checks a function of one argument on the whole numbers from 1, and returns its count of rules.
fn assert_computes(write: Write, expected: impl Fn(u32) -> u32) -> usize {
    let system =
        Arc::new(System::new(&Scenario::bundled("lorenz").unwrap().model, &[], Needs::default()).unwrap());
    let graph = Graph::default();
    let code = Code::new(&graph);
    code.on_stall(|| ());
    code.finish(&write(&code, code.argument(&code.real(0.0))), &[]);
    let flowchart = Arc::new(code.lower(&system.layout, Float::F64, SampleArea::default(), false));
    let processors: [&dyn Processor; 2] = [&Reference::default(), &Cpu::new().unwrap()];
    for processor in processors {
        let runner = processor.runner(system.clone(), flowchart.clone());
        let endings =
            run_to_completion(&*runner, (1..=100).map(|n| vec![f64::from(n)]).collect(), &|| Ok(()));
        let found: Vec<f64> = endings.unwrap().iter().map(|ending| ending.row[1]).collect();
        assert_eq!(found, (1..=100).map(|n| f64::from(expected(n))).collect::<Vec<_>>());
    }
    flowchart.stages.iter().filter(|stage| matches!(stage, Stage::Rule(_))).count()
}

/// A suspension that gives its argument back.
fn echo<'g>(code: &Code<'g>, value: Real<'g>) -> Real<'g> {
    code.call_host(Arc::new(|_, _, arguments| arguments.to_vec()), &value, 1)[0]
}

#[test]
fn branches_and_early_exits_make_one_rule() {
    let rules = assert_computes(
        |code, n| {
            let sum = code.variable(n);
            code.block(|end| {
                code.when(n.gt(10.0), || {
                    sum.add(100.0);
                    end.give_if(n.gt(50.0), sum.get());
                    sum.add(1000.0);
                });
                code.either(sum.get().lt(5.0), || code.real(0.0), || sum.get() * 2.0)
            })
        },
        |n| match n {
            51.. => n + 100,
            11.. => 2 * (n + 1100),
            5.. => 2 * n,
            _ => 0,
        },
    );
    assert_eq!(rules, 1);
}

#[test]
fn a_loop_counts_the_steps_of_collatz_sequences() {
    assert_computes(
        |code, start| {
            let (n, steps) = (code.variable(start), code.variable(code.real(0.0)));
            code.repeat(|done| {
                done.give_if(n.get().eq(1.0), steps.get());
                steps.add(1.0);
                let half = n.get() * 0.5;
                n.set(half.eq(half.floor()).select(half, 6.0 * half + 1.0));
            })
        },
        |start| {
            let next = |&n: &u32| (n > 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
            std::iter::successors(Some(start), next).count() as u32 - 1
        },
    );
}

#[test]
fn a_value_keeps_what_it_was_across_suspensions_and_assignments() {
    assert_computes(
        |code, n| {
            let (previous, current) = (code.variable(code.real(0.0)), code.variable(code.real(1.0)));
            code.for_each(n.min(30.0), |_, _| {
                let old = current.get();
                current.set(echo(code, previous.get()) + old);
                previous.set(echo(code, code.real(0.0)) + old);
            });
            previous.get()
        },
        |n| (0..n.min(30)).fold((0, 1), |(previous, current), _| (current, previous + current)).0,
    );
}

#[test]
fn a_procedure_returns_to_each_of_its_callers() {
    assert_computes(
        |code, n| {
            let procedure = Procedure::default();
            let square = |x| {
                procedure.call(code, x, |x: Real| code.either(x.lt(20.0), || x * x, || echo(code, x) * x))
            };
            let (first, sum) = (square(n), code.variable(code.real(0.0)));
            code.for_each(3.0, |k, _| sum.add(square(n + k)));
            let large = code.attempt(|failure| {
                failure.leave_if(n.lt(60.0));
                square(n * 2.0)
            });
            first + sum.get() + large.is_found.select(large.value, 7.0)
        },
        |n| n * n + (n..n + 3).map(|k| k * k).sum::<u32>() + if n < 60 { 7 } else { 4 * n * n },
    );
}
