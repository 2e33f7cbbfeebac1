//! A tiled job, ready to compute: its system, its columns and its passes.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::board::{Batch, Board, Limits};
use super::pass::{Hardware, Kind, Pass, plan, successor};
use super::worker::{Role, Workers};
use crate::compiler::System;
use crate::engine::gpu::wgsl_of_main_segment;
use crate::engine::{Exit, Inputs};
use crate::error::Result;
use crate::expr::Float;
use crate::job::{Column, ColumnKind, Device, Job, Schema, Setup, Storage, Table};
use crate::scenario::Grid;
use crate::study::{self, TiledStudy};
use crate::threads::{lock, with_threads};

/// A full batch fills the CPU engine's lanes many times over. At the end of a job, idle threads start on fewer points.
const CPU_BATCH: Batch = Batch { full: 1024, closing: 128 };
/// A batch that fills a card. It is no smaller at the end of a job, since each further batch would add the time of its
/// slowest point.
const CARD_BATCH: Batch = Batch { full: 32_768, closing: 32_768 };
/// The batch for points that move from a card to the CPU engine. They arrive together, at the end of the card's batch.
const LONG_BATCH: Batch = Batch { full: 1024, closing: 1024 };
/// The most points that a host thread takes in one run of a flowchart. It is large because at the end of each run, lanes
/// are idle until the slowest point finishes.
const LONGEST_RUN: usize = 32_768;
/// The number of result cells in unstored tiles that is allowed for each host thread, and below for each card.
const CELLS_PER_THREAD: usize = 2 << 20;
const CELLS_PER_CARD: usize = 24 << 20;

/// How soon tiles are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    /// A tile may wait, so that its doubted points are redone in one batch with those of other tiles.
    Pooled,
    /// Each tile is finished as soon as possible.
    TileByTile,
}

/// Where a job's results go. Both callbacks may be called from any thread.
pub struct Sink<'a> {
    /// Receives a complete tile, with its position in the list of tiles.
    pub keep: &'a (dyn Fn(usize, &mut Table) -> Result<()> + Sync),
    /// Receives the number of newly finished points, whose tiles may still be incomplete. It is also polled with zero. An
    /// error ends the job.
    pub note_finished: &'a (dyn Fn(usize) -> Result<()> + Sync),
}

#[derive(Default)]
pub struct Effort {
    /// The time that the threads were at work, summed.
    pub busy: Duration,
    /// The number of points that were finished with host analysis.
    pub reasoned: usize,
    /// The points that moved from a card to the CPU engine.
    pub continued: usize,
}

pub struct Solver {
    job: Job,
    study: Arc<dyn TiledStudy>,
    pub system: Arc<System>,
    passes: Vec<Pass>,
    cards: usize,
    pub columns: Vec<Column>,
    schema: Schema,
}

impl Solver {
    pub fn new(job: &Job, setup: &Setup, hardware: &Hardware) -> Result<Self> {
        let study: Arc<dyn TiledStudy> = study::tiled(job, setup).into();
        let system = Arc::new(job.system(setup, study.needs(&setup.model))?);
        let passes = plan(job, &study, &system, hardware)?;
        let schema = Schema::new(job.command, &setup.model, &job.grid, study.options(&system));
        let mut columns = schema.columns.clone();
        for column in &mut columns {
            if let ColumnKind::Float(storage) = &mut column.kind
                && (passes[0].accuracy.float == Float::F64 || job.settings.store == Some(Storage::F64))
            {
                *storage = Storage::F64;
            }
        }

        Ok(Self { job: job.clone(), study, system, passes, cards: hardware.cards.len(), columns, schema })
    }

    /// Whether most points are decided without the host's linear algebra.
    pub fn begins_without_host(&self) -> bool {
        self.passes[0].kind == Kind::WithoutHost
    }

    /// Where doubted points are redone, if they are.
    pub fn redo_place(&self) -> Option<&'static str> {
        let redo = &self.passes[successor(&self.passes, 0, Exit::InDoubt)?];
        Some(if redo.is_on_cards { "in shaders" } else { "on the CPU" })
    }

    /// A warning for the user, if the job cannot run at the requested tolerance or on the requested device.
    pub fn warning(&self, hardware: &Hardware) -> Option<String> {
        let (first, asked) = (self.passes[0].accuracy, self.job.settings.rtol);
        if asked.is_some_and(|rtol| rtol < first.rtol) {
            return Some(format!(
                "f32 cannot keep that tolerance, so rtol is {:e}; --precision auto would use f64",
                first.rtol
            ));
        }
        if self.cards > 0 && !self.begins_without_host() {
            return Some("this job is too large for a GPU's threads, so it runs on the CPU engine".into());
        }
        let lacking =
            hardware.cards.iter().find(|card| !card.has_f64()).filter(|_| first.float == Float::F64);
        lacking.map(|card| {
            format!("{} has no usable f64, so the job runs on the CPU engine", card.adapter.name())
        })
    }

    /// The kernel that does most of this job's work on a card, if its points are decided there.
    pub fn wgsl(&self) -> Option<String> {
        self.begins_without_host()
            .then(|| wgsl_of_main_segment(&self.system, &self.passes[0].program.flowchart))
    }

    /// Computes all points of `grid` as one table. The grid must sweep the same names as the job's.
    pub fn table_of(
        &self,
        grid: &Grid,
        threads: usize,
        note_finished: &(dyn Fn(usize) -> Result<()> + Sync),
    ) -> Result<Table> {
        let whole = Mutex::new(Table::default());
        let keep = |_, table: &mut Table| {
            *lock(&whole) = std::mem::take(table);
            Ok(())
        };
        let sink = Sink { keep: &keep, note_finished };
        self.solve(grid, std::slice::from_ref(&(0..grid.count())), threads, Urgency::Pooled, &sink)?;
        Ok(std::mem::take(&mut lock(&whole)))
    }

    /// Computes the given tiles of `grid`, which must sweep the same names as the job's, and sends them to `sink`. It uses
    /// `threads` host threads, and one more for each card in each pass that runs on cards.
    pub fn solve(
        &self,
        grid: &Grid,
        tiles: &[Range<usize>],
        threads: usize,
        urgency: Urgency,
        sink: &Sink,
    ) -> Result<Effort> {
        let Some(first) = tiles.first() else { return Ok(Effort::default()) };
        let width = self.schema.width();
        let batch = |pass: &Pass| match urgency {
            Urgency::TileByTile => Batch { full: 1, closing: 1 },
            Urgency::Pooled if pass.is_on_cards => CARD_BATCH,
            Urgency::Pooled if pass.kind == Kind::Continuation => LONG_BATCH,
            Urgency::Pooled => CPU_BATCH,
        };
        let open_points = ((threads + 1) * CELLS_PER_THREAD + self.cards * CELLS_PER_CARD).div_ceil(width);
        let board =
            Board::new(tiles, Limits { batches: self.passes.iter().map(batch).collect(), open_points });
        let is_eager = urgency == Urgency::TileByTile && self.job.device != Device::Gpu;
        let workers = Workers {
            study: &*self.study,
            system: &self.system,
            passes: &self.passes,
            inputs: Inputs::new(&self.system, grid),
            board: &board,
            schema: &self.schema,
            host_threads: threads,
            longest_run: if is_eager { first.len().min(LONGEST_RUN) } else { LONGEST_RUN },
            keep: &|tile, cells| {
                let mut table = Table { columns: self.columns.clone(), cells: std::mem::take(cells) };
                (sink.keep)(tile, &mut table).map(|()| *cells = table.cells)
            },
            note_finished: sink.note_finished,
            reasoned: Default::default(),
            continued: Default::default(),
            spare_cells: Default::default(),
        };
        let mut roles: Vec<Role> = vec![Role::Host; threads];
        for pass in (0..self.passes.len()).filter(|&pass| self.passes[pass].is_on_cards) {
            roles.extend((0..self.cards).map(|card| Role::Card { pass, card }));
        }
        let busy =
            with_threads(roles.len(), || Ok(rayon::broadcast(|thread| workers.work(roles[thread.index()]))))?;
        let effort = Effort {
            busy: busy.into_iter().sum(),
            reasoned: workers.reasoned.into_inner(),
            continued: workers.continued.into_inner(),
        };
        board.outcome().map(|()| effort)
    }
}
