//! Lowers a program to a flowchart, by if-conversion.
//!
//! Each rule executes its blocks symbolically, in topological order. A path holds the conditions under which a point
//! takes it, and the values that it has assigned. Where paths join, their values become selects.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::blocks::{Action, Block, BlockId, End, VARIABLE};
use super::code::Code;
use super::liveness::{Live, Liveness, is_live};
use super::partition::{required_entries, topological_order, with_optional_entries};
use crate::engine::{
    Exit, Flowchart, HostCall, MAX_STAGES, SEGMENT, SUCCESSOR, SampleArea, Segment, Stage, StageId,
    whole_slot,
};
use crate::expr::{Expr, Float, Graph, Node, Routine, Var};
use crate::record::{Field, Layout};

impl Code<'_> {
    /// Lowers the recorded program to a flowchart. If it could run on a GPU, its partition into rules is coarsened until there
    /// are at most `MAX_STAGES` stages.
    pub fn lower(
        &self,
        layout: &Layout,
        float: Float,
        samples: SampleArea,
        has_card_budget: bool,
    ) -> Flowchart {
        let (mut blocks, on_stall) =
            (self.blocks.take(), self.on_stall.get().expect("a stall has a handler"));
        let leaving = |exit: Exit| match exit {
            Exit::Finished => self.row.borrow().clone(),
            Exit::NeedsHost | Exit::InDoubt => self.carried.borrow().clone(),
            Exit::Stiff | Exit::Long => Vec::new(),
        };
        let required = required_entries(&mut blocks, &[0, on_stall]);
        let liveness = Liveness::of(&mut blocks, on_stall, &leaving);
        let stages_at = |coarseness: usize| {
            let entries = with_optional_entries(self.graph, &blocks, required.clone(), coarseness);
            let order = topological_order(&blocks, &entries);
            let (stages, rules) = (Vec::new(), BTreeMap::new());
            Lowering {
                graph: self.graph,
                blocks: &blocks,
                liveness: &liveness,
                entries,
                order,
                on_stall,
                stages,
                rules,
            }
            .stages(&leaving)
        };
        let on_card = |stages: &[Stage]| {
            !stages.iter().any(|stage| matches!(stage, Stage::Host(_) | Stage::Report { .. }))
        };
        let mut partitions = (0..16).map(|doublings| stages_at(1 << doublings));
        let fits = |stages: &Vec<Stage>| stages.len() <= MAX_STAGES || !on_card(stages);
        let mut stages = partitions.find(fits).expect("a program has few enough suspensions");

        let mut entry = self.entry.take();
        let memory = allocate(&mut stages, &mut entry, self.reserved.get());
        if has_card_budget {
            stages[Exit::Long.stage().0] = Stage::Exit(whole_slot(layout, memory));
        }
        Flowchart { float, stages, entry, memory, samples, has_card_budget }
    }
}

/// Gives each variable that some stage reads or writes a place in `Memory`, and returns the total length of `Memory`.
fn allocate(stages: &mut [Stage], entry: &mut [Var], reserved: usize) -> usize {
    let mut vars: Vec<&mut Var> = entry.iter_mut().collect();
    for stage in stages {
        match stage {
            Stage::Rule(Routine { program, targets }) => {
                let read = program
                    .nodes
                    .iter_mut()
                    .filter_map(|node| if let Node::Var(var) = node { Some(var) } else { None });
                vars.extend(read.chain(targets));
            }
            Stage::Host(call) => vars.extend(call.arguments.iter_mut().chain(&mut call.results)),
            Stage::Exit(row) | Stage::Report { row, .. } => vars.extend(row),
            Stage::Integrate(_) | Stage::Count { .. } => {}
        }
    }
    vars.retain(|var| var.family == VARIABLE);
    let used: Vec<usize> = vars.iter().map(|var| var.index).collect::<BTreeSet<_>>().into_iter().collect();
    for var in vars {
        *var = Field::Memory.var(reserved + used.partition_point(|&index| index < var.index));
    }
    reserved + used.len()
}

/// The symbolic state along a route through a rule: the branch conditions taken, and the values assigned so far.
#[derive(Clone, Default)]
struct Path<'g> {
    conditions: Vec<Expr<'g>>,
    values: BTreeMap<Var, Expr<'g>>,
    /// The variables that are live on this path. A join may give the others any value.
    live: Live,
}

struct Lowering<'a, 'g> {
    graph: &'g Graph,
    blocks: &'a [Block<'g>],
    liveness: &'a Liveness,
    entries: BTreeSet<BlockId>,
    order: Vec<BlockId>,
    on_stall: BlockId,
    /// The stages so far. A rule's entry is `None` until that rule has been lowered.
    stages: Vec<Option<Stage>>,
    rules: BTreeMap<BlockId, StageId>,
}

impl<'g> Lowering<'_, 'g> {
    fn stages(mut self, leaving: &dyn Fn(Exit) -> Vec<Var>) -> Vec<Stage> {
        self.rules.insert(0, Flowchart::START);
        self.stages.push(None);
        let row = |exit: Exit| [vec![Field::Doubts.var(0)], leaving(exit)].concat();
        self.stages.extend(Exit::ALL.map(|exit| Some(Stage::Exit(row(exit)))));
        while let Some((&entry, &stage)) = self.rules.iter().find(|(_, stage)| self.stages[stage.0].is_none())
        {
            self.stages[stage.0] = Some(Stage::Rule(self.rule(entry)));
        }
        self.stages.into_iter().flatten().collect()
    }

    fn add(&mut self, stage: Option<Stage>) -> StageId {
        self.stages.push(stage);
        StageId(self.stages.len() - 1)
    }

    /// The stage of the rule that begins at the block `entry`. A new one is numbered now, and lowered later.
    fn rule_at(&mut self, entry: BlockId) -> StageId {
        if let Some(next) = self.blocks[entry].forwards_to().filter(|next| self.entries.contains(next)) {
            return self.rule_at(next);
        }
        let stage = self.rules.get(&entry).copied().unwrap_or_else(|| self.add(None));
        self.rules.insert(entry, stage);
        stage
    }

    /// If-converts the blocks from `entry` up to the next suspensions, exits and rule entries into one routine.
    fn rule(&mut self, entry: BlockId) -> Routine {
        let (blocks, graph) = (self.blocks, self.graph);
        let mut arriving: FxHashMap<BlockId, Vec<Path>> =
            FxHashMap::from_iter([(entry, vec![Path::default()])]);
        let mut departures = Vec::new();
        for id in self.order.clone() {
            let Some(paths) = arriving.remove(&id) else { continue };
            let mut path = join(graph, paths);
            let test = execute(graph, &blocks[id], &mut path);
            let ways: Vec<(BlockId, Option<Expr>)> = match (&blocks[id].end, test) {
                (&End::Branch(_, [yes, no]), Some(test)) => match test.value() {
                    Some(value) => vec![(if value == 0.0 { no } else { yes }, None)],
                    None => vec![(yes, Some(test)), (no, Some(!test))],
                },
                (&End::Jump(next), _) => vec![(next, None)],
                (end, _) => {
                    path.restrict(&self.liveness.after[id]);
                    let route = self.route(end, &mut path);
                    path.values.insert(Field::Route.var(0), route);
                    departures.push(path);
                    continue;
                }
            };
            for (next, condition) in ways {
                let mut path = path.clone();
                path.conditions.extend(condition);
                path.restrict(&self.liveness.before[next]);
                if self.entries.contains(&next) {
                    path.values.insert(Field::Route.var(0), graph.constant(self.rule_at(next).0 as f64));
                    departures.push(path);
                } else {
                    arriving.entry(next).or_default().push(path);
                }
            }
        }
        let changes =
            join(graph, departures).values.into_iter().filter(|&(var, value)| value != graph.var(var));
        let (targets, values): (Vec<Var>, Vec<Expr>) = changes.unzip();
        Routine { program: graph.freeze(&values), targets }
    }

    /// The stage that a point goes to from a block that ends its rule.
    fn route(&mut self, end: &End, path: &mut Path<'g>) -> Expr<'g> {
        let graph = self.graph;
        let number = |stage: StageId| graph.constant(stage.0 as f64);
        let (action, then) = match end {
            End::Route(var) => return self.graph.var(*var),
            End::Exit(exit) => return number(exit.stage()),
            End::Suspend(action, resumed) => (action.clone(), self.rule_at(*resumed)),
            End::Jump(_) | End::Branch(..) => unreachable!("the rule goes on"),
        };
        let stage = match action {
            Action::Integrate(method) => {
                Stage::Integrate(Segment { method, on_stall: self.rule_at(self.on_stall) })
            }
            Action::CountSamples => Stage::Count { then },
            Action::Host { function, arguments, results } => {
                Stage::Host(HostCall { function, arguments, results, then })
            }
            Action::Report(row) => Stage::Report { row, then },
        };
        let is_segment = stage.method().is_some();
        let known =
            self.stages.iter().position(|other| other.as_ref().is_some_and(|other| is_same(other, &stage)));
        let id = known.map(StageId).unwrap_or_else(|| self.add(Some(stage)));
        if is_segment {
            path.values.extend([(SEGMENT, number(id)), (SUCCESSOR, number(then))]);
        }
        number(id)
    }
}

/// Whether two stages can be merged: segments with the same method, or copies of one suspension in different rules.
fn is_same(a: &Stage, b: &Stage) -> bool {
    match (a, b) {
        (Stage::Integrate(a), Stage::Integrate(b)) => a.method == b.method,
        (Stage::Count { then: a }, Stage::Count { then: b }) => a == b,
        (Stage::Host(a), Stage::Host(b)) => a.results == b.results && a.then == b.then,
        (Stage::Report { row: a, then: first }, Stage::Report { row: b, then: second }) => {
            a == b && first == second
        }
        _ => false,
    }
}

/// Executes a block's statements symbolically on `path`. If the block ends in a branch, returns that branch's condition.
fn execute<'g>(graph: &'g Graph, block: &Block<'g>, path: &mut Path<'g>) -> Option<Expr<'g>> {
    // Operations read only temporaries, which do not change within a block.
    let mut known: FxHashMap<Expr, Expr> = FxHashMap::default();
    let mut evaluate = |root: Expr<'g>, path: &Path<'g>| {
        if let Node::Var(var) = root.node() {
            return path.value(graph, var);
        }
        for expr in graph.reachable_until(&[root], |expr| known.contains_key(&expr)) {
            let value = match expr.node() {
                Node::Var(var) => path.value(graph, var),
                node => graph.make(node.map(|operand| known[&operand])),
            };
            known.insert(expr, value);
        }
        known[&root]
    };
    for &(target, value) in &block.statements {
        let value = evaluate(value, path);
        path.values.insert(target, value);
    }
    if let End::Branch(test, _) = block.end { Some(evaluate(test, path)) } else { None }
}

/// Merges paths into one. Those that diverged most recently are merged first, so that their complementary conditions cancel.
fn join<'g>(graph: &'g Graph, mut paths: Vec<Path<'g>>) -> Path<'g> {
    while paths.len() > 1 {
        let pairs = (1..paths.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
        let (earlier, later) =
            pairs.max_by_key(|&(a, b)| paths[a].shared_with(&paths[b])).expect("there are two");
        let later = paths.remove(later);
        paths[earlier] = paths[earlier].joined(graph, &later);
    }
    paths.pop().expect("some path leads here")
}

impl<'g> Path<'g> {
    fn value(&self, graph: &'g Graph, var: Var) -> Expr<'g> {
        self.values.get(&var).copied().unwrap_or_else(|| graph.var(var))
    }

    fn restrict(&mut self, live: &Live) {
        self.values.retain(|&var, _| is_live(live, var));
        self.live = live.clone();
    }

    /// The length of the common prefix of the two paths' conditions.
    fn shared_with(&self, other: &Self) -> usize {
        self.conditions.iter().zip(&other.conditions).take_while(|(a, b)| a == b).count()
    }

    /// Merges two mutually exclusive paths. A variable that is live on both becomes a select on their conditions.
    fn joined(&self, graph: &'g Graph, other: &Self) -> Self {
        let shared = self.shared_with(other);
        let [own, others] = [self, other].map(|path| graph.all(path.conditions[shared..].iter().copied()));
        let mut conditions = self.conditions[..shared].to_vec();
        conditions.extend((own != !others && others != !own).then(|| own.or(others)));
        let value = |var: Var| match (is_live(&self.live, var), is_live(&other.live, var)) {
            (true, true) if own == !others => others.select(other.value(graph, var), self.value(graph, var)),
            (true, true) => own.select(self.value(graph, var), other.value(graph, var)),
            (true, false) => self.value(graph, var),
            (false, _) => other.value(graph, var),
        };
        let values = self.values.keys().chain(other.values.keys()).map(|&var| (var, value(var))).collect();
        Self { conditions, values, live: &self.live | &other.live }
    }
}
