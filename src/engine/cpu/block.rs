//! The stepping code's backend on SIMD lanes. A *block* integrates one trajectory in each lane, and holds one *row* of
//! lanes for each element of each field.
//!
//! Step attempts are made in a wide block. Most are *quiet*: they come near no guard and no clock. The few other lanes are
//! gathered into a narrow block, which handles their events.

use std::hint::black_box;

use fearless_simd::Simd;

use super::lanes::{Lanes, Mask, Real, vectorized};
use super::row_sets::RowSets;
use super::tape::{Rows, Tape};
use crate::compiler::System;
use crate::engine::Method;
use crate::engine::stepping::{Backend, Problem, RoutineId, Stepper};
use crate::expr::Truth;

/// An integration problem compiled for the CPU engine, with a tape for each of its routines.
pub struct Kernel {
    pub problem: Problem,
    pub row_sets: RowSets,
    tapes: Vec<Tape>,
    rows: Rows,
}

impl Kernel {
    pub fn new(system: &System, method: Method) -> Self {
        let (problem, layout) = (Problem::new(system, method), &system.layout);
        let mut rows = Rows::after(layout.total_length());
        let tapes = (problem.routines.iter())
            .map(|each| Tape::new(&each.routine, |var| layout.offset(var), &mut rows, !each.is_masked))
            .collect();
        Self { row_sets: RowSets::new(layout, method.mode), problem, tapes, rows }
    }
}

/// The backend whose number type is `N` SIMD vectors. A branch or a loop's body runs if any lane needs it.
pub struct Vectors<'k, S, R, const N: usize> {
    pub simd: S,
    pub kernel: &'k Kernel,
    format: std::marker::PhantomData<R>,
}

impl<S: Simd, R: Real, const N: usize> Backend for Vectors<'_, S, R, N> {
    type Real = Lanes<S, R, N>;

    #[inline(always)]
    fn context(&self) -> S {
        self.simd
    }

    #[inline(always)]
    fn blend(&self, lanes: Mask<S, R, N>, new: Self::Real, old: &Self::Real) -> Self::Real {
        // `black_box` stops the compiler from making this a masked store, which takes ten times as long as a blend with
        // AVX2 on AMD processors.
        lanes.select(new, if Lanes::<S, R, N>::IS_AVX_512 { *old } else { *black_box(old) })
    }

    #[inline(always)]
    fn run(&mut self, rows: &mut [Self::Real], routine: RoutineId) {
        self.kernel.tapes[routine.0].run(self.simd, rows);
    }

    #[inline(always)]
    fn run_for(&mut self, rows: &mut [Self::Real], routine: RoutineId, lanes: Mask<S, R, N>) {
        self.kernel.tapes[routine.0].run_for(self.simd, rows, lanes);
    }

    #[inline(always)]
    fn begin_branch(&mut self, _: &mut [Self::Real], lanes: Mask<S, R, N>) -> bool {
        lanes.any()
    }

    #[inline(always)]
    fn end_branch(&mut self, _: &mut [Self::Real]) {}

    #[inline(always)]
    fn begin_loop(&mut self, _: &mut [Self::Real]) {}

    #[inline(always)]
    fn repeats(&mut self, _: &mut [Self::Real], lanes: Mask<S, R, N>, _: usize) -> bool {
        lanes.any()
    }
}

/// A stepper that integrates one trajectory in each lane of `N` vectors.
pub type Block<'k, S, R, const N: usize> = Stepper<'k, Vectors<'k, S, R, N>>;

impl<'k, S: Simd, R: Real, const N: usize> Block<'k, S, R, N> {
    pub fn of(simd: S, kernel: &'k Kernel) -> Self {
        let backend = Vectors { simd, kernel, format: std::marker::PhantomData };
        Self::new(backend, &kernel.problem, kernel.rows.filled(simd))
    }

    /// Fills a lane from a record.
    pub fn load(&mut self, lane: usize, record: &[R]) {
        let rows = &mut self.rows[..self.layout.record_length()];
        for &row in &self.backend.kernel.row_sets.loaded {
            rows[row].set_lane(lane, record[row]);
        }
    }

    pub fn store(&self, lane: usize, record: &mut [R]) {
        let rows = &self.rows[..self.layout.record_length()];
        for &row in &self.backend.kernel.row_sets.stored {
            record[row] = rows[row].lane(lane);
        }
    }

    /// Makes a step attempt in each lane, and completes the quiet ones. Returns a bit mask of the other lanes, which repeat
    /// the same attempt on every call until they are resolved.
    #[inline(never)]
    pub fn attempt_all(&mut self) -> u128 {
        vectorized!(self.backend.simd, {
            self.read_clock();
            self.attempt();
            self.finish_quiet_step().bits()
        })
    }

    #[inline(never)]
    pub fn resolve_all(&mut self) {
        vectorized!(self.backend.simd, { self.resolve() })
    }

    #[inline(never)]
    pub fn begin_all(&mut self) {
        vectorized!(self.backend.simd, { self.begin_step() })
    }
}
