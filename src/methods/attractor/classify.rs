//! The classification of an attractor, from the initial state to the verdict.

use super::cycles::StableCycles;
use super::equilibria::{Equilibria, MIN_APPROACH, RATE_TOLERANCE};
use super::history::History;
use super::resume::{Checkpoint, Resume, confirms_zeno};
use super::verdict::{Found, Verdict};
use super::window::{Window, Windows, seed_tangent};
use crate::compiler::Forcing;
use crate::expr::{Flag, Real, Value};
use crate::language::{Label, Maybe, Variable};
use crate::methods::cycle::{self, Cycle};
use crate::methods::point::{Point, Snapshot};
use crate::record::{Doubt, Field, Status};

/// Motion counts as quasiperiodic only if it returns to within this distance of the last window's start.
const TORUS_RETURN: f64 = 0.1;
/// The e-folds of contraction that a stable cycle needs to draw a trajectory in. Before that, the trajectory may still be
/// spiralling towards the cycle, and shear makes its tangent behave as on a torus.
const ARRIVAL: f64 = 12.0;
/// The smallest contraction of a tangent, from one section pulse to the next, that the implicit method resolves.
const MIN_IMPLICIT_MULTIPLIER: f64 = 1e-6;

pub struct Attractor<'g> {
    pub verdict: Verdict<'g>,
    /// The history of the windows, which is meaningful for an aperiodic attractor.
    pub history: History<'g>,
}

/// Follows the record's trajectory to a verdict. The record is then on the attractor, or where the trajectory ended.
pub fn classify<'g>(p: &Point<'g>) -> Attractor<'g> {
    let (resume, checkpoint) = Resume::new(p);
    p.redo_if_doubted();
    let classifier = Classifier {
        p,
        windows: Windows::new(p),
        cycles: StableCycles::new(p),
        equilibria: Equilibria::new(p),
        resume,
        starting_doubts: p.doubts(),
    };
    let verdict = p.block(|decided| {
        p.block(|ended| {
            if let Some(checkpoint) = &checkpoint {
                classifier.confirm(checkpoint, decided, ended);
            }
            classifier.follow(decided, ended);
        });
        classifier.conclude_ending(decided)
    });
    p.redo_if_doubted();
    Attractor { verdict, history: classifier.windows.history.get() }
}

struct Classifier<'a, 'g> {
    p: &'a Point<'g>,
    windows: Windows<'a, 'g>,
    cycles: StableCycles<'a, 'g>,
    equilibria: Equilibria<'a, 'g>,
    resume: Resume<'a, 'g>,
    starting_doubts: Real<'g>,
}

/// The trajectory and its tangent at the end of a window, saved because searches overwrite the record.
struct Bookmark<'g> {
    state: Snapshot<'g>,
    tangent: Vec<Real<'g>>,
    time_shift: Real<'g>,
    log_norm: Real<'g>,
    doubts: Real<'g>,
}

impl<'g> Bookmark<'g> {
    fn new(p: &Point<'g>) -> Self {
        let (time_shift, log_norm) = (p.get(Field::Shift), p.get(Field::LogNorm));
        Self { state: p.save(), tangent: p.tangent(), time_shift, log_norm, doubts: p.doubts() }
    }

    fn restore(&self, p: &Point<'g>) {
        p.restore(&self.state);
        p.set_tangent(&self.tangent, self.time_shift);
        p.set(Field::LogNorm, self.log_norm);
        p.set_doubts(self.doubts);
    }
}

impl<'g> Classifier<'_, 'g> {
    /// Tries to confirm the cycle or Zeno ending that the f32 pass found. If that fails, the trajectory restarts at time zero.
    fn confirm(&self, checkpoint: &Checkpoint<'g>, decided: &Label<'g, Verdict<'g>>, ended: &Label<'g>) {
        let p = self.p;
        p.restore(&checkpoint.state);
        p.when(checkpoint.is_zeno, || ended.leave_if(confirms_zeno(p)));
        p.when(checkpoint.order.gt(0.0), || {
            seed_tangent(p);
            self.conclude_if_found(self.cycles.refined(checkpoint.order), self.starting_doubts, decided);
        });
        p.restart();
        p.set_doubts(self.starting_doubts);
    }

    /// Integrates windows until it leaves by `decided` with a verdict, or the trajectory ends. After each window it
    /// tests for an equilibrium and an attracting cycle and, once `--record` is over, for a neutral cycle, chaos and a torus.
    fn follow(&self, decided: &Label<'g, Verdict<'g>>, ended: &Label<'g>) {
        let (p, windows) = (self.p, &self.windows);
        windows.begin();
        ended.leave_if(p.has_ended());
        let coexisting = p.variable(Maybe { is_found: p.flag(false), value: p.flag(false) });
        p.repeat(|next_window: &Label| {
            let window = windows.next();
            p.add_doubts(self.starting_doubts);
            self.resume.note_window(window);
            next_window.leave_if(p.has_ended());
            p.redo_if_doubted();

            let (bookmark, history) = (Bookmark::new(p), || windows.history.get());
            p.when(self.equilibria.may_be_near(window, &history()), || {
                let is_nearing = self.equilibria.conclude_spiral(window, windows.is_last(), decided);
                bookmark.restore(p);
                next_window.repeat_if(is_nearing);
            });
            let has_close_return = self.cycles.has_close_return(window);
            p.when(has_close_return & p.allows_cycles(), || {
                self.conclude_if_found(self.cycles.attracting(window), bookmark.doubts, decided);
                bookmark.restore(p);
            });
            p.when(windows.has_record(), || {
                p.when(has_close_return & window.return_distance.lt(p.accuracy.repetition()), || {
                    self.conclude_if_found(self.cycles.exact(window, &history()), bookmark.doubts, decided);
                    bookmark.restore(p);
                });
                self.judge(window, &bookmark, coexisting, decided);
            });
        });
    }

    /// Gives a verdict from the tangent's growth, unless a longer window may give a better one. `coexisting` caches whether a
    /// stable cycle coexists with the chaos, and its `is_found` says whether that search has been made.
    fn judge(
        &self,
        window: Window<'g>,
        bookmark: &Bookmark<'g>,
        coexisting: Variable<'g, Maybe<'g, Flag<'g>>>,
        decided: &Label<'g, Verdict<'g>>,
    ) {
        let (p, system, history, is_last) =
            (self.p, self.p.system, self.windows.history.get(), self.windows.is_last());
        let growth = history.growth;
        let verdict = |found: Found| Verdict::new(p, found, [growth.pulses, growth.elapsed, growth.total]);
        let (is_chaotic, may_coexist) =
            p.keep((history.is_chaotic(p, window.pulses), self.cycles.may_coexist(&history)));
        // A chaotic verdict waits while a vanishing state is falling, since only a long fall shows that it dies out.
        let awaits_fall =
            p.keep(p.any((system.layout.logs..system.layout.states).map(|i| history.is_dying(p, i))));

        // Chaos beside a stable cycle may be only a long transient on the way to that.
        p.when(is_chaotic & !is_last & may_coexist & !coexisting.get().is_found, || {
            coexisting.set(Maybe { is_found: p.flag(true), value: self.cycles.coexisting().is_found });
            bookmark.restore(p);
        });
        decided.give_if(
            is_chaotic & (is_last | !(awaits_fall | coexisting.get().value)),
            verdict(Found::Chaotic),
        );

        p.when(is_last, || {
            // Forcings with no common period make even a contracting response quasiperiodic.
            let may_contract =
                p.flag(matches!(system.forcing, Forcing::Periodic { .. })) & !p.allows_cycles();
            // A torus needs a circle map or a section of more than one dimension: an interval map has no quasiperiodic motion.
            let has_room = p.flag(system.may_wrap || system.layout.free_phase) | history.dimension(p).gt(1.0);
            let returns = window.return_distance.lt(TORUS_RETURN) & !history.is_drifting(p);
            let is_torus = p.variable(growth.is_neutral(may_contract) & has_room & returns);
            // The trajectory may be circling a weakly damped cycle from afar.
            let contracts = window.log_norm.lt(-MIN_APPROACH) & growth.has_contracted_steadily();
            p.when(may_coexist & (contracts | is_torus.get()), || {
                let Maybe { is_found, value: cycle } = self.cycles.coexisting();
                let (log, expected) =
                    (cycle.multiplier.log, cycle.multiplier.log / cycle.period * window.elapsed);
                let has_its_rate =
                    (window.log_norm - expected).abs().lt(MIN_APPROACH - RATE_TOLERANCE * expected);
                let focus = Maybe { is_found: is_found & contracts & has_its_rate, value: cycle };
                self.conclude_if_found(focus, bookmark.doubts, decided);
                bookmark.restore(p);
                let is_too_weak = log.lt(-p.accuracy.tolerance())
                    & (log * self.windows.pulses()).gt(-ARRIVAL * cycle.order);
                is_torus.set(is_torus.get() & !(is_found & is_too_weak));
            });
            decided.give_if(is_torus.get(), verdict(Found::Quasiperiodic));
            // `Marginal` is raised only if there is no other doubt, which would name the cause better.
            p.raise_if(p.doubts().eq(0.0), Doubt::Marginal);
            // Shooting on the host may still find a cycle that fixed-point iteration has not reached.
            p.require_host_if(p.flag(!cycle::can_shoot(p)));
            decided.give(verdict(Found::Undecided));
        });
    }

    /// Gives the verdict `Periodic` if `cycle` was found. `doubts` are those that the trajectory raised on its way there.
    fn conclude_if_found(
        &self,
        cycle: Maybe<'g, Cycle<'g>>,
        doubts: Real<'g>,
        decided: &Label<'g, Verdict<'g>>,
    ) {
        let (p, Maybe { is_found, value: cycle }) = (self.p, cycle);
        p.when(is_found, || {
            cycle.raise_doubts(p);
            p.add_doubts(doubts);
            // An autonomous system with one state has no nontrivial multiplier, so its exponent of −∞ is correct.
            let has_multiplier = p.flag(p.system.layout.states > 1 || !p.system.is_autonomous());
            let is_unresolved = cycle.multiplier.log.lt(MIN_IMPLICIT_MULTIPLIER.ln() * cycle.order);
            p.raise_if(p.is_implicit() & has_multiplier & is_unresolved, Doubt::Unresolved);
            self.resume.note_cycle(cycle.order);
            decided.give(Verdict::periodic(p, cycle));
        });
    }

    /// The verdict on a trajectory that has ended. If it came to rest, the equilibrium is located and gives the verdict.
    fn conclude_ending(&self, decided: &Label<'g, Verdict<'g>>) -> Verdict<'g> {
        let p = self.p;
        p.doubt_ending();
        p.when(p.flag(p.system.is_autonomous()) & p.has(Status::AtEquilibrium), || {
            let state = p.save();
            self.equilibria.conclude_without_pulses(decided);
            p.restore(&state);
            p.set(Field::Status, Status::NoPulse.code());
        });
        Verdict::ended(p)
    }
}
