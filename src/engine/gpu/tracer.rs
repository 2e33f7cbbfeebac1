//! The stepping code's backend for shaders: it runs that code on symbolic expressions, and records statements.
//!
//! Each row holds the expression of its field's present value, so straight-line code is in static single assignment form.
//! Only where control flow joins does a row become a local variable of the WGSL function.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::wgsl::Emitter;
use crate::engine::stepping::{Backend, Problem, RoutineId};
use crate::expr::{Expr, Flag, Graph, Real, Truth, Var};

/// The `Var` family of the generated function's local variables.
const LOCAL: &str = "local";

enum Statement<'g> {
    /// Computes the live nodes in this range of positions in the graph.
    Compute(Range<usize>),
    /// Assigns to local variables, all at once.
    Assign(Vec<(Var, Expr<'g>)>),
    /// Reads a local variable from a *place*: a WGSL expression for storage outside the function.
    Load(Var, String),
    /// Writes values to places outside the function.
    Store(Vec<(String, Expr<'g>)>),
    If(Expr<'g>, Vec<Self>),
    /// Runs the body up to the given number of times, and stops once the body has set the variable to zero.
    Loop(usize, Var, Vec<Self>),
}

/// An open branch or loop.
struct Frame<'g> {
    condition: Option<Expr<'g>>,
    /// The rows and the statements from before the branch or loop was opened.
    rows: Vec<Real<'g>>,
    statements: Vec<Statement<'g>>,
    /// For a loop, the local variable that carries each row from one iteration to the next.
    carried: Vec<Var>,
}

/// A row that stays in the slot, and occupies a register only within a branch that uses it.
pub struct MemoryRow {
    pub row: usize,
    pub place: String,
}

pub struct Tracer<'g> {
    graph: &'g Graph,
    problem: &'g Problem,
    statements: Vec<Statement<'g>>,
    frames: Vec<Frame<'g>>,
    /// The position of the first node that no `Compute` covers.
    computed: usize,
    locals: usize,
    /// The rows that stay in memory, each with the expression of its last loaded value.
    in_memory: Vec<(MemoryRow, Expr<'g>)>,
}

impl<'g> Tracer<'g> {
    pub fn new(
        graph: &'g Graph,
        problem: &'g Problem,
        in_memory: Vec<MemoryRow>,
        rows: &mut [Real<'g>],
    ) -> Self {
        let in_memory = in_memory.into_iter().map(|each| (each, graph.constant(0.0))).collect();
        let (statements, frames) = (Vec::new(), Vec::new());
        let mut tracer = Self { graph, problem, statements, frames, computed: 0, locals: 0, in_memory };
        tracer.reload(rows);
        tracer
    }

    /// Writes values to places outside the function.
    pub fn store(&mut self, values: Vec<(String, Expr<'g>)>) {
        let made = self.computed..self.graph.next_position();
        self.computed = made.end;
        self.statements.extend([Statement::Compute(made), Statement::Store(values)]);
    }

    /// Writes the function's body, without dead code. The emitter must name each local variable `<family>_<index>`.
    pub fn emit(mut self, rows: &[Real<'g>], emitter: &mut Emitter<'_, 'g>) {
        self.flush(rows);
        let mut live = FxHashSet::default();
        while self.mark_live(&self.statements, &mut live) {}
        for index in
            (0..self.locals).filter(|&index| live.contains(&self.graph.var(Var { family: LOCAL, index })))
        {
            emitter.line(&format!("var {LOCAL}_{index}: real;"));
        }
        let mut live: Vec<Expr> = live.into_iter().collect();
        live.sort_by_key(|expr| expr.position());
        self.emit_all(&self.statements, &live, emitter);
    }

    fn local(&mut self) -> Var {
        self.locals += 1;
        Var { family: LOCAL, index: self.locals - 1 }
    }

    /// Writes back the rows in memory that have changed.
    fn flush(&mut self, rows: &[Real<'g>]) {
        let changed = self.in_memory.iter().filter(|(each, loaded)| rows[each.row].0 != *loaded);
        self.store(changed.map(|(each, _)| (each.place.clone(), rows[each.row].0)).collect());
    }

    /// Loads each row in memory into a new local variable. Loads that nothing uses are dropped by `emit`.
    fn reload(&mut self, rows: &mut [Real<'g>]) {
        for k in 0..self.in_memory.len() {
            let local = self.local();
            let (each, loaded) = &mut self.in_memory[k];
            self.statements.push(Statement::Load(local, each.place.clone()));
            *loaded = self.graph.var(local);
            rows[each.row] = Real(*loaded);
        }
    }

    fn open(&mut self, rows: &[Real<'g>], condition: Option<Expr<'g>>, carried: Vec<Var>) {
        let statements = std::mem::take(&mut self.statements);
        self.frames.push(Frame { condition, rows: rows.to_vec(), statements, carried });
    }

    /// Closes the innermost frame and returns it, with its body as its `statements`.
    fn close(&mut self, rows: &[Real<'g>]) -> Frame<'g> {
        self.flush(rows);
        let mut frame = self.frames.pop().expect("a branch or a loop is open");
        std::mem::swap(&mut frame.statements, &mut self.statements);
        frame
    }

    fn is_in_memory(&self, row: usize) -> bool {
        self.in_memory.iter().any(|(each, _)| each.row == row)
    }

    /// One backward pass of liveness analysis: adds the nodes that `statements` need to `live`. Returns whether any was
    /// new, since loops need the pass repeated up to a fixed point.
    fn mark_live(&self, statements: &[Statement<'g>], live: &mut FxHashSet<Expr<'g>>) -> bool {
        let known = live.len();
        for statement in statements.iter().rev() {
            let roots: Vec<Expr> = match statement {
                Statement::Compute(_) | Statement::Load(..) => continue,
                Statement::Assign(values) => {
                    let needed = values.iter().filter(|&&(local, _)| live.contains(&self.graph.var(local)));
                    needed.map(|&(_, value)| value).collect()
                }
                Statement::Store(values) => values.iter().map(|&(_, value)| value).collect(),
                Statement::If(condition, body) => {
                    self.mark_live(body, live);
                    vec![*condition]
                }
                Statement::Loop(_, goes_on, body) => {
                    self.mark_live(body, live);
                    vec![self.graph.var(*goes_on)]
                }
            };
            let new = self.graph.reachable_until(&roots, |expr| live.contains(&expr));
            live.extend(new);
        }
        live.len() > known
    }

    /// Writes the live parts of `statements`. `live` must be sorted by the nodes' positions.
    fn emit_all(&self, statements: &[Statement<'g>], live: &[Expr<'g>], emitter: &mut Emitter<'_, 'g>) {
        let from = |position: usize| live.partition_point(|expr| expr.position() < position);
        let is_live =
            |local: Var| live.get(from(self.graph.var(local).position())) == Some(&self.graph.var(local));
        let name = |local: Var| format!("{LOCAL}_{}", local.index);
        for statement in statements {
            match statement {
                Statement::Compute(made) => emitter.compute(&live[from(made.start)..from(made.end)]),
                Statement::Assign(values) => {
                    let needed = values.iter().filter(|&&(local, _)| is_live(local));
                    emitter.assign(needed.map(|&(local, value)| (name(local), value)).collect());
                }
                Statement::Load(local, place) if is_live(*local) => {
                    emitter.line(&format!("{} = {place};", name(*local)))
                }
                Statement::Load(..) => {}
                Statement::Store(values) => emitter.assign(values.clone()),
                Statement::If(condition, body) => {
                    emitter.open_if(*condition);
                    self.emit_all(body, live, emitter);
                    emitter.close();
                }
                Statement::Loop(max_iterations, goes_on, body) => {
                    emitter.open(&format!("for (var round = 0u; round < {max_iterations}u; round++)"));
                    self.emit_all(body, live, emitter);
                    emitter.line(&format!("if {} == 0.0 {{ break; }}", name(*goes_on)));
                    emitter.close();
                }
            }
        }
    }
}

impl<'g> Backend for Tracer<'g> {
    type Real = Real<'g>;

    fn context(&self) -> &'g Graph {
        self.graph
    }

    fn blend(&self, lanes: Flag<'g>, new: Real<'g>, old: &Real<'g>) -> Real<'g> {
        let is_known = self.frames.iter().any(|frame| frame.condition == Some(lanes.0));
        if is_known { new } else { lanes.select(new, *old) }
    }

    fn run(&mut self, rows: &mut [Real<'g>], routine: RoutineId) {
        self.run_for(rows, routine, Flag::constant(self.graph, true));
    }

    fn run_for(&mut self, rows: &mut [Real<'g>], routine: RoutineId, lanes: Flag<'g>) {
        let (routine, layout) = (&self.problem.routines[routine.0].routine, &self.problem.layout);
        let values = self.graph.inline(&routine.program, |var| rows[layout.offset(var)].0);
        for (&target, value) in routine.targets.iter().zip(values) {
            let row = layout.offset(target);
            rows[row] = self.blend(lanes, Real(value), &rows[row]);
        }
    }

    fn begin_branch(&mut self, rows: &mut [Real<'g>], lanes: Flag<'g>) -> bool {
        if lanes.0.is_zero() {
            return false;
        }
        self.flush(rows);
        self.open(rows, Some(lanes.0), Vec::new());
        self.reload(rows);
        true
    }

    fn end_branch(&mut self, rows: &mut [Real<'g>]) {
        let Frame { condition, rows: before, statements: mut body, .. } = self.close(rows);
        let (mut if_skipped, mut if_taken) = (Vec::new(), Vec::new());
        for row in 0..rows.len() {
            if rows[row].0 != before[row].0 && !self.is_in_memory(row) {
                let local = self.local();
                if_skipped.push((local, before[row].0));
                if_taken.push((local, rows[row].0));
                rows[row] = Real(self.graph.var(local));
            }
        }
        body.push(Statement::Assign(if_taken));
        let branch = Statement::If(condition.expect("a branch is open"), body);
        self.statements.extend([Statement::Assign(if_skipped), branch]);
        self.reload(rows);
    }

    fn begin_loop(&mut self, rows: &mut [Real<'g>]) {
        self.flush(rows);
        let carried: Vec<Var> = rows.iter().map(|_| self.local()).collect();
        self.statements
            .push(Statement::Assign(carried.iter().zip(&*rows).map(|(&var, row)| (var, row.0)).collect()));
        self.open(rows, None, carried.clone());
        for (row, local) in rows.iter_mut().zip(carried) {
            *row = Real(self.graph.var(local));
        }
        self.reload(rows);
    }

    fn repeats(&mut self, rows: &mut [Real<'g>], lanes: Flag<'g>, max_iterations: usize) -> bool {
        let Frame { rows: before, statements: mut body, carried, .. } = self.close(rows);
        let goes_on = self.local();
        let mut next = vec![(goes_on, lanes.0)];
        for (row, local) in carried.into_iter().enumerate() {
            if rows[row].0 == self.graph.var(local) {
                rows[row] = before[row];
            } else {
                next.push((local, rows[row].0));
                rows[row] = Real(self.graph.var(local));
            }
        }
        body.push(Statement::Assign(next));
        self.statements.push(Statement::Loop(max_iterations, goes_on, body));
        self.reload(rows);
        false
    }
}
