//! The CPU engine's interpreter. A *tape* is a routine compiled to a list of instructions on a block's rows.
//!
//! An instruction works on a whole row, of up to 128 lanes, so the cost of decoding it is small in comparison.

use fearless_simd::Simd;

use super::lanes::{Lanes, Mask, Real, vectorized};
use crate::expr::{Binary, Node, Routine, Truth, Unary, Value, Var};

/// The number of vectors that a transcendental function processes at once: enough to hide instruction latency, and few
/// enough to fit in sixteen registers.
const PART: usize = 4;

#[derive(Clone, Copy)]
enum Op {
    Copy,
    Neg,
    Abs,
    Sqrt,
    Floor,
    Exp,
    Ln,
    IsNan,
    IsFinite,
    Upper,
    Union,
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    Less,
    AtMost,
    Equal,
    SignedExp,
    Select,
    /// `a*b + c`, `a*b - c` and `c - a*b`.
    MulAdd,
    MulSub,
    SubMul,
    /// Variants with reordered operands, so that the previous result can be the first operand `a`: `b - a`, `b / a`, `a +
    /// b*c`, `b*c - a` and `a - b*c`.
    SubFrom,
    DivInto,
    AddProduct,
    SubFromProduct,
    SubProduct,
}

impl Op {
    /// Whether this is an exponential or a logarithm. These need so many registers that they read and write rows in memory,
    /// `PART` vectors at a time.
    fn is_transcendental(self) -> bool {
        matches!(self, Self::Exp | Self::Ln | Self::SignedExp)
    }

    #[inline(always)]
    fn apply_transcendental<S: Simd, R: Real, const N: usize>(
        self,
        a: Lanes<S, R, N>,
        b: Lanes<S, R, N>,
    ) -> Lanes<S, R, N> {
        match self {
            Self::Exp => a.exponential(),
            Self::Ln => a.logarithm(),
            _ => a.signed_exp(b),
        }
    }

    /// Applies a transcendental function to rows `x` and `y`, `PART` vectors at a time. If this were inlined, its constants
    /// would occupy registers throughout a tape, and force the previous result out of them.
    #[inline(never)]
    fn apply_in_parts<S: Simd, R: Real, const N: usize>(
        self,
        simd: S,
        rows: &mut [Lanes<S, R, N>],
        [output, x, y]: [usize; 3],
    ) {
        vectorized!(simd, {
            for part in 0..N / PART {
                let result = self.apply_transcendental(rows[x].part::<PART>(part), rows[y].part(part));
                rows[output].0[part * PART..][..PART].copy_from_slice(&result.0);
            }
        })
    }

    /// An equivalent operation that takes operand number `first` as its first, with the new order of the operands. `None`
    /// if there is no such operation.
    fn leading_with(self, first: usize) -> Option<(Self, [usize; 3])> {
        use Op::*;
        Some(match (self, first) {
            _ if self.is_transcendental() => return None,
            (_, 0) => (self, [0, 1, 2]),
            (Add | Mul | MulAdd | MulSub | SubMul, 1) => (self, [1, 0, 2]),
            (Sub, 1) => (SubFrom, [1, 0, 2]),
            (Div, 1) => (DivInto, [1, 0, 2]),
            (MulAdd, 2) => (AddProduct, [2, 0, 1]),
            (MulSub, 2) => (SubFromProduct, [2, 0, 1]),
            (SubMul, 2) => (SubProduct, [2, 0, 1]),
            _ => return None,
        })
    }
}

/// One operation on rows. The previous instruction's result stays in registers, as an accumulator.
#[derive(Clone, Copy)]
struct Instruction {
    op: Op,
    /// The first operand is the previous result, so it need not be loaded.
    is_chained: bool,
    /// The result is written to the row `output`. This is false if only the next instruction uses it, from the registers.
    is_stored: bool,
    output: u32,
    inputs: [u32; 3],
}

pub struct Tape {
    instructions: Vec<Instruction>,
    /// The (source, target) rows of the masked assignments that `run_for` makes after the last instruction.
    assignments: Vec<(usize, usize)>,
}

/// Allocates the rows for constants and temporaries. They follow the fields' rows, and all of a kernel's tapes share them.
pub struct Rows {
    count: usize,
    constants: Vec<(usize, f64)>,
    free: Vec<usize>,
}

impl Rows {
    pub fn after(fields: usize) -> Self {
        Self { count: fields, constants: Vec::new(), free: Vec::new() }
    }

    /// Creates all the rows. Those of constants hold their values, and the others hold zero.
    pub fn filled<S: Simd, R: Real, const N: usize>(&self, simd: S) -> Vec<Lanes<S, R, N>> {
        let mut rows = vec![Lanes::splat(simd, 0.0); self.count];
        for &(row, value) in &self.constants {
            rows[row] = Lanes::splat(simd, value);
        }
        rows
    }

    fn fresh(&mut self) -> usize {
        self.count += 1;
        self.count - 1
    }

    fn temporary(&mut self) -> usize {
        self.free.pop().unwrap_or_else(|| self.fresh())
    }

    fn constant(&mut self, bits: u64) -> usize {
        self.constants.iter().find(|(_, value)| value.to_bits() == bits).map(|(row, _)| *row).unwrap_or_else(
            || {
                let row = self.fresh();
                self.constants.push((row, f64::from_bits(bits)));
                row
            },
        )
    }
}

/// Chooses each node's operation and operands. A product that is used only by one sum or difference is fused into it. Fused
/// products, constants and variables get `None`.
fn select_instructions(routine: &Routine) -> Vec<Option<(Op, Vec<usize>)>> {
    let nodes = &routine.program.nodes;
    let mut uses = vec![0; nodes.len()];
    nodes
        .iter()
        .flat_map(|node| node.operands())
        .chain(routine.program.outputs.iter().copied())
        .for_each(|node| uses[node] += 1);
    let product = |node: usize| match nodes[node] {
        Node::Binary(Binary::Mul, a, b) if uses[node] == 1 => Some((node, a, b)),
        _ => None,
    };
    let mut selected = Vec::new();
    for &node in nodes {
        let fused = match node {
            Node::Binary(Binary::Add, a, b) => {
                product(b).map(|p| (Op::MulAdd, p, a)).or(product(a).map(|p| (Op::MulAdd, p, b)))
            }
            Node::Binary(Binary::Sub, a, b) => {
                product(b).map(|p| (Op::SubMul, p, a)).or(product(a).map(|p| (Op::MulSub, p, b)))
            }
            _ => None,
        };
        if let Some((op, (product, a, b), term)) = fused {
            selected[product] = None;
            selected.push(Some((op, vec![a, b, term])));
        } else {
            selected.push(op_of(node).map(|op| (op, node.operands().collect())));
        }
    }
    selected
}

fn op_of(node: Node<usize>) -> Option<Op> {
    Some(match node {
        Node::Const(_) | Node::Var(_) => return None,
        Node::Select(..) => Op::Select,
        Node::Unary(op, _) => match op {
            Unary::Neg => Op::Neg,
            Unary::Abs => Op::Abs,
            Unary::Sqrt => Op::Sqrt,
            Unary::Floor => Op::Floor,
            Unary::Exp => Op::Exp,
            Unary::Ln => Op::Ln,
            Unary::IsNan => Op::IsNan,
            Unary::IsFinite => Op::IsFinite,
            Unary::Upper => Op::Upper,
            _ => unreachable!("{op:?} is lowered"),
        },
        Node::Binary(op, ..) => match op {
            Binary::Add => Op::Add,
            Binary::Sub => Op::Sub,
            Binary::Mul => Op::Mul,
            Binary::Div => Op::Div,
            Binary::Lesser => Op::Min,
            Binary::Greater => Op::Max,
            Binary::Less => Op::Less,
            Binary::AtMost => Op::AtMost,
            Binary::Equal => Op::Equal,
            Binary::SignedExp => Op::SignedExp,
            Binary::Union => Op::Union,
            _ => unreachable!("{op:?} is lowered"),
        },
    })
}

impl Tape {
    /// Compiles a routine: selects instructions, gives each result a row that is reused after its last use, and chains each
    /// instruction to the previous result where it can.
    ///
    /// With `in_place`, results are written directly to their targets, which the routine must then not read. Otherwise they
    /// are assigned at the end, and only in the lanes that `run_for` is given.
    pub fn new(routine: &Routine, row_of: impl Fn(Var) -> usize, rows: &mut Rows, in_place: bool) -> Self {
        let routine =
            &Routine { program: routine.program.without_opaque(), targets: routine.targets.clone() };
        let (nodes, outputs) = (&routine.program.nodes, &routine.program.outputs);
        let selected = select_instructions(routine);
        let mut last_use = vec![0; nodes.len()];
        for (position, instruction) in selected.iter().enumerate() {
            instruction.iter().flat_map(|(_, inputs)| inputs).for_each(|&input| last_use[input] = position);
        }
        outputs.iter().for_each(|&output| last_use[output] = usize::MAX);

        let mut tape = Self { instructions: Vec::new(), assignments: Vec::new() };
        let mut homes = vec![0; nodes.len()];
        let (mut held, mut previous) = (Vec::new(), None);
        for (position, instruction) in selected.iter().enumerate() {
            homes[position] = match (nodes[position], instruction) {
                (Node::Const(bits), _) => rows.constant(bits),
                (Node::Var(var), _) => row_of(var),
                (_, None) => continue,
                (_, Some((op, inputs))) => {
                    let is_spent = |row: &mut usize| {
                        inputs.iter().any(|&input| homes[input] == *row && last_use[input] == position)
                    };
                    rows.free.extend(held.extract_if(.., is_spent));
                    let target = outputs.iter().position(|&output| in_place && output == position);
                    let home = target.map(|output| row_of(routine.targets[output])).unwrap_or_else(|| {
                        held.push(rows.temporary());
                        held[held.len() - 1]
                    });
                    let chain = previous.replace(position).and_then(|previous| {
                        let (op, order) =
                            op.leading_with(inputs.iter().position(|&input| input == previous)?)?;
                        let is_only_use = last_use[previous] == position
                            && inputs.iter().filter(|&&input| input == previous).count() == 1;
                        Some((op, order, is_only_use))
                    });
                    let (op, order, is_only_use) = chain.unwrap_or((*op, [0, 1, 2], false));
                    if let Some(last) = tape.instructions.last_mut() {
                        last.is_stored = !is_only_use;
                    }
                    tape.push(
                        op,
                        chain.is_some(),
                        home,
                        order.iter().filter_map(|&operand| Some(homes[*inputs.get(operand)?])),
                    );
                    home
                }
            };
        }
        for (&output, &target) in outputs.iter().zip(&routine.targets) {
            if !in_place {
                // A result that is itself a variable is copied first, since an earlier assignment may overwrite it.
                let is_variable = matches!(nodes[output], Node::Var(_));
                let waiting = if is_variable { rows.temporary() } else { homes[output] };
                if is_variable {
                    held.push(waiting);
                    tape.push(Op::Copy, false, waiting, [homes[output]]);
                }
                tape.assignments.push((waiting, row_of(target)));
            } else if homes[output] != row_of(target) {
                tape.push(Op::Copy, false, row_of(target), [homes[output]]);
            }
        }
        rows.free.extend(held);
        tape
    }

    fn push(&mut self, op: Op, is_chained: bool, output: usize, rows: impl IntoIterator<Item = usize>) {
        let mut inputs = [0; 3];
        inputs.iter_mut().zip(rows).for_each(|(input, row)| *input = row as u32);
        self.instructions.push(Instruction {
            op,
            is_chained,
            is_stored: true,
            output: output as u32,
            inputs,
        });
    }

    #[inline(never)]
    pub fn run<S: Simd, R: Real, const N: usize>(&self, simd: S, rows: &mut [Lanes<S, R, N>]) {
        vectorized!(simd, {
            let mut a = Lanes::<S, R, N>::splat(simd, 0.0);
            for &Instruction { op, is_chained, is_stored, output, inputs } in &self.instructions {
                if op.is_transcendental() {
                    let places = [output, inputs[0], inputs[1]].map(|row| row as usize);
                    if N < PART {
                        rows[places[0]] = op.apply_transcendental(rows[places[1]], rows[places[2]]);
                    } else {
                        op.apply_in_parts(simd, rows, places);
                    }
                    a = rows[output as usize];
                    continue;
                }
                if !is_chained {
                    a = rows[inputs[0] as usize];
                }
                // References let both bounds be checked before either row is loaded. Otherwise the first row would occupy
                // registers during the second check.
                let (b, c) = (&rows[inputs[1] as usize], &rows[inputs[2] as usize]);
                a = match op {
                    Op::Copy | Op::Exp | Op::Ln | Op::SignedExp => a,
                    Op::Neg => -a,
                    Op::Abs => a.abs(),
                    Op::Sqrt => a.sqrt(),
                    Op::Floor => a.floor(),

                    Op::IsNan => (!a.eq(a)).real(),
                    Op::IsFinite => a.is_finite().real(),
                    Op::Upper => a.upper(),
                    Op::Union => a.union(*b),
                    Op::Add => a + *b,
                    Op::Sub => a - *b,
                    Op::Mul => a * *b,
                    Op::Div => a / *b,
                    Op::Min => a.min(*b),
                    Op::Max => a.max(*b),
                    Op::Less => a.lt(*b).real(),
                    Op::AtMost => a.le(*b).real(),
                    Op::Equal => a.eq(*b).real(),

                    Op::Select => a.eq(0.0).select(*c, *b),
                    Op::MulAdd => a.mul_add(*b, *c),
                    Op::MulSub => a.mul_add(*b, -*c),
                    Op::SubMul => (-a).mul_add(*b, *c),
                    Op::SubFrom => *b - a,
                    Op::DivInto => *b / a,
                    Op::AddProduct => b.mul_add(*c, a),
                    Op::SubFromProduct => b.mul_add(*c, -a),
                    Op::SubProduct => (-*b).mul_add(*c, a),
                };
                if is_stored {
                    rows[output as usize] = a;
                }
            }
        })
    }

    /// Runs a tape that is not in place, and assigns its results only in the given `lanes`.
    #[inline(always)]
    pub fn run_for<S: Simd, R: Real, const N: usize>(
        &self,
        simd: S,
        rows: &mut [Lanes<S, R, N>],
        lanes: Mask<S, R, N>,
    ) {
        self.run(simd, rows);
        for &(waiting, target) in &self.assignments {
            rows[target] = lanes.select(rows[waiting], rows[target]);
        }
    }
}
