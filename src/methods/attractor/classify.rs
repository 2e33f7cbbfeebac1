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

/// Motion on a torus comes at least this near its start in the longest window.
const TORUS_RETURN: f64 = 0.1;
/// A trajectory that a stable cycle has had no time to draw in by so many e-folds may still be spiralling towards
/// it. Its tangent is sheared, and looks as it does on a torus.
const ARRIVAL: f64 = 12.0;
/// The implicit method follows a tangent down to about this fraction of its size at the last pulse.
const MIN_IMPLICIT_MULTIPLIER: f64 = 1e-6;

pub struct Attractor<'g> {
    pub verdict: Verdict<'g>,
    /// Of an aperiodic attractor.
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

/// The trajectory at the end of a window, while searches move the record.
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
    /// Tries what f32 found. Unless that is confirmed, the trajectory begins anew.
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

    /// Gives a verdict from the tangent's growth, unless a longer window may give a better one. `coexisting` says
    /// whether a stable cycle lies beside the chaos, once that has been found out.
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
        // Only a long fall shows that a set of states which are not logarithms dies out.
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
            // A map of an interval has no quasiperiodic motion.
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
            // Any other doubt names the cause better.
            p.raise_if(p.doubts().eq(0.0), Doubt::Marginal);
            // Newton's method may yet find a cycle that iteration has not reached.
            p.require_host_if(p.flag(!cycle::can_shoot(p)));
            decided.give(verdict(Found::Undecided));
        });
    }

    /// `doubts` are those of the trajectory on its way to the cycle.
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
            // With one state and a threshold, the exponent is rightly infinite.
            let has_multiplier = p.flag(p.system.layout.states > 1 || !p.system.is_autonomous());
            let is_unresolved = cycle.multiplier.log.lt(MIN_IMPLICIT_MULTIPLIER.ln() * cycle.order);
            p.raise_if(p.is_implicit() & has_multiplier & is_unresolved, Doubt::Unresolved);
            self.resume.note_cycle(cycle.order);
            decided.give(Verdict::periodic(p, cycle));
        });
    }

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
