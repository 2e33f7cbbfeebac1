//! A kernel's tapes, and the rows of lanes that they work on.

use std::hint::black_box;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use fearless_simd::Simd;

use super::lanes::{Lanes, Mask, Operand, Real};
use super::row_sets::RowSets;
use super::tape::{Rows, Tape};
use crate::compiler::System;
use crate::engine::Method;
use crate::engine::method::{Constants, error_weight};
use crate::engine::tableau::STAGES;
use crate::expr::Var;
use crate::record::{Field, Layout, Mode};

pub struct Kernel {
    pub row_sets: RowSets,
    pub system: Arc<System>,
    pub constants: Constants,
    pub error_weight: f64,
    /// The length of `Y`, and how much of it is a tangent or integrals.
    pub width: usize,
    pub tangents: usize,
    pub integrals: usize,
    /// Those that are measured.
    pub outputs: usize,
    pub takes_samples: bool,
    /// Whether any routine reads the time.
    pub is_timed: bool,
    pub switches_in_time: bool,
    /// The flow, writing to each stage. The last writes to `Slope`, and assesses the state too.
    pub flows: Vec<Tape>,
    pub is_implicit: bool,
    pub implicit_step: Tape,
    pub assess: Tape,
    pub read_clock: Tape,
    pub evaluate_guards: Tape,
    pub jump: Tape,
    pub settle: Tape,
    pub fire: Tape,
    pub take_sample: Tape,
    pub unshift_tangent: Tape,
    rows: Rows,
}

impl Kernel {
    pub fn new(system: Arc<System>, method: Method) -> Self {
        let Method { mode, tuning, is_implicit, .. } = method;
        let (layout, routines) = (&system.layout, method.routines(&system));
        let width = layout.used(Field::Y, mode);
        let mut rows = Rows::after(layout.total_length());
        let row_of = |var: Var| layout.offset(var);
        let mut flows = Vec::new();
        for stage in 0..STAGES - 1 {
            let staged = |var: Var| match Field::of(var) {
                Field::Slope => layout.start(Field::Stages) + stage * width + var.index,
                _ => row_of(var),
            };
            let flow = if stage == 0 { &routines.flow } else { &routines.stage_flow };
            flows.push(Tape::new(flow, staged, &mut rows, true));
        }
        flows.push(Tape::new(&routines.flow.joined(&routines.assess), row_of, &mut rows, true));
        let reads_time = |var: Var| matches!(Field::of(var), Field::Epoch | Field::Phase | Field::Elapsed);
        let states_in = |wanted| if mode == wanted { layout.states } else { 0 };
        Self {
            row_sets: RowSets::new(layout, mode),
            constants: Constants::new(method, system.layout.logs > 0),
            error_weight: error_weight(layout, tuning),
            width,
            tangents: states_in(Mode::Tangent),
            integrals: states_in(Mode::Statistics),
            outputs: if mode == Mode::Statistics { layout.measured_outputs() } else { 0 },
            takes_samples: mode == Mode::Sampling,
            is_timed: routines.named().iter().any(|(_, routine)| routine.program.variables().any(reads_time)),
            switches_in_time: system.switches_in_time(),
            flows,
            is_implicit,
            implicit_step: Tape::new(&routines.implicit_step, row_of, &mut rows, true),
            assess: Tape::new(&routines.assess, row_of, &mut rows, true),
            read_clock: Tape::new(&routines.read_clock, row_of, &mut rows, true),
            evaluate_guards: Tape::new(&routines.evaluate_guards, row_of, &mut rows, true),
            jump: Tape::new(&routines.jump, row_of, &mut rows, false),
            settle: Tape::new(&routines.settle, row_of, &mut rows, false),
            fire: Tape::new(&routines.fire, row_of, &mut rows, false),
            take_sample: Tape::new(&routines.take_sample, row_of, &mut rows, false),
            unshift_tangent: Tape::new(&routines.unshift_tangent, row_of, &mut rows, false),
            rows,
            system,
        }
    }
}

/// A trajectory in each lane: a row for each element of each field, then the tapes' own rows.
pub struct Block<'k, S: Simd, R: Real, const N: usize> {
    pub simd: S,
    pub kernel: &'k Kernel,
    pub layout: &'k Layout,
    pub limits: &'k Constants,
    pub rows: Box<[Lanes<S, R, N>]>,
}

impl<'k, S: Simd, R: Real, const N: usize> Block<'k, S, R, N> {
    pub fn new(simd: S, kernel: &'k Kernel) -> Self {
        let rows = kernel.rows.filled(simd).into_boxed_slice();
        Self { simd, kernel, layout: &kernel.system.layout, limits: &kernel.constants, rows }
    }

    /// Fills a lane from a record.
    pub fn load(&mut self, lane: usize, record: &[R]) {
        let rows = &mut self.rows[..self.layout.record_length()];
        for &row in &self.kernel.row_sets.loaded {
            rows[row].set_lane(lane, record[row]);
        }
    }

    pub fn store(&self, lane: usize, record: &mut [R]) {
        let rows = &self.rows[..self.layout.record_length()];
        for &row in &self.kernel.row_sets.stored {
            record[row] = rows[row].lane(lane);
        }
    }

    #[inline(always)]
    pub fn all(&self, value: f64) -> Lanes<S, R, N> {
        Lanes::splat(self.simd, value)
    }

    #[inline(always)]
    pub fn every(&self, value: bool) -> Mask<S, R, N> {
        Mask::splat(self.simd, value)
    }

    /// Element `i` of the slope at a stage.
    #[inline(always)]
    pub fn stage(&self, stage: usize, i: usize) -> Lanes<S, R, N> {
        if stage == STAGES - 1 {
            self[(Field::Slope, i)]
        } else {
            self[(Field::Stages, stage * self.kernel.width + i)]
        }
    }

    #[inline(always)]
    pub fn assign<Place: Copy>(&mut self, lanes: Mask<S, R, N>, place: Place, value: impl Operand<S, R, N>)
    where
        Self: IndexMut<Place, Output = Lanes<S, R, N>>,
    {
        // The compiler would make this a masked store, which AMD's AVX2 takes ten times as long over as a blend.
        let old = if !Lanes::<S, R, N>::IS_AVX_512 { *black_box(&self[place]) } else { self[place] };
        self[place] = lanes.select(value, old);
    }

    #[inline(always)]
    pub fn run(&mut self, tape: &Tape) {
        tape.run(self.simd, &mut self.rows);
    }
}

impl<S: Simd, R: Real, const N: usize> Index<(Field, usize)> for Block<'_, S, R, N> {
    type Output = Lanes<S, R, N>;

    #[inline(always)]
    fn index(&self, (field, index): (Field, usize)) -> &Self::Output {
        &self.rows[self.layout.start(field) + index]
    }
}

impl<S: Simd, R: Real, const N: usize> IndexMut<(Field, usize)> for Block<'_, S, R, N> {
    #[inline(always)]
    fn index_mut(&mut self, (field, index): (Field, usize)) -> &mut Self::Output {
        &mut self.rows[self.layout.start(field) + index]
    }
}

impl<S: Simd, R: Real, const N: usize> Index<Field> for Block<'_, S, R, N> {
    type Output = Lanes<S, R, N>;

    #[inline(always)]
    fn index(&self, field: Field) -> &Self::Output {
        &self[(field, 0)]
    }
}

impl<S: Simd, R: Real, const N: usize> IndexMut<Field> for Block<'_, S, R, N> {
    #[inline(always)]
    fn index_mut(&mut self, field: Field) -> &mut Self::Output {
        &mut self[(field, 0)]
    }
}
