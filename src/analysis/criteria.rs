//! The thresholds that give the verdicts their meaning. The host's reasoning and a device's rules both use them.
//!
//! Growth is in e-folds of the tangent. A distance is a share of a state's size, or e-folds of a population.

// How long a trajectory is followed.

/// Section pulses that are dropped, and then measured, unless the user says otherwise.
pub const TRANSIENT: usize = 128;
pub const RECORD: usize = 256;
/// A trajectory is followed in stretches, which begin at this many pulses and double. Most cycles show early.
pub const FIRST_STRETCH: usize = 8;
/// The record is cut into this many, so that steady growth can be told from a burst.
pub const RECORD_STRETCHES: usize = 4;
/// An unsettled point is followed until a stretch is at least this long.
pub const LONGEST_STRETCH: usize = 2048;
/// Pulses are counted in f32.
pub const MOST_PULSES: usize = 1 << 23;

// Segments that take long.

/// Steps that a segment gets for each pulse before anything asks why it is taking long.
pub const FIRST_PATIENCE: f64 = 512.0;
/// The same for one that runs to a given time.
pub const FIRST_STEPS: f64 = 4096.0;
/// Many of a search's starts go nowhere. Each gets so many times the patience that the trajectory itself needed.
pub const SEARCH_PATIENCE: f64 = 2.0;
/// A start that is given up while its tangent shrinks by more than this in a step has spent them on a fast decay.
pub const HINDERING_DECAY: f64 = -0.05;
/// Steps over which a trajectory whose pulses have ceased is measured.
pub const QUIET_STEPS: f64 = 1024.0;
/// An explicit step is stable only up to about three times the fastest decay's time. Beyond this, that limits it.
pub const STABILITY_LIMIT: f64 = 2.0;
/// Tangents and shadows follow a fast decay that the states have left behind, and need shorter steps than that.
/// So a step of this share of the decay's time is limited by it too,
pub const FOLLOWING_LIMIT: f64 = 0.02;
/// if the states move so many times more slowly.
pub const STIFFNESS_RATIO: f64 = 300.0;
/// The implicit method costs more, so it takes over only where so many explicit steps are still to come.
pub const STIFF_STEPS: f64 = 1536.0;
/// It follows a tangent down to about this share of its size at the last pulse.
pub const LEAST_IMPLICIT_MULTIPLIER: f64 = 1e-6;
/// A population this far down, and falling, no longer affects the others.
pub const NEGLIGIBLE_LOG: f64 = -25.0;

// Recurrence.

/// A return this near is worth Newton's time.
pub const HINT: f64 = 0.02;
/// Motion on a torus comes that near at many long lags. Beyond this lag a return must be sharp, or contract.
pub const SHORT_LAG: usize = 16;
pub const SHARP_HINT: f64 = 1e-4;
/// Motion on a torus comes at least this near itself in its longest stretch.
pub const TORUS_RETURN: f64 = 0.1;
/// Chaos comes near every state of its own, but grows by more than this on the way.
pub const RETURN_GROWTH: f64 = 1.0;
/// A fading population's weight in a return: too light to hide one, but not zero, or it would seem exact.
pub const FADING_WEIGHT: f64 = 1e-15;

// Chaos and tori.

/// Chaos must grow by this much in all. Neutral motion manages a few e-folds.
pub const CHAOTIC_GROWTH: f64 = 12.0;
pub const NEUTRAL_GROWTH: f64 = 2.5;
/// A stretch that has grown this much is not nearing a cycle. Near a tongue, a torus's tangent swings to and fro by less.
pub const MARKED_GROWTH: f64 = 6.0;
/// Chaos is plain, and ends the record a stretch early, if every stretch has grown markedly and all by this.
pub const PLAIN_GROWTH: f64 = 24.0;
/// The last stretch must grow at this share of the mean rate, or the chaos was a transient.
pub const SUSTAINED_SHARE: f64 = 0.3;
/// A state whose own growth is this share of the tangent's is running away, which is no chaos.
pub const RUNAWAY_SHARE: f64 = 0.5;

/// Chaos beside a stable cycle may be only a long way to that, so cycles up to this order are looked for.
pub const RIVAL_ORDER: usize = 4;
pub const RIVAL_ITERATIONS: usize = 12;
/// A multiplier within so many tolerances of the unit circle may be that of a conserved quantity.
pub const NEUTRAL_MULTIPLIER: f64 = 10.0;

// Rest.

/// A state that moves by less than this in the time between two pulses, at its present speed, may be near rest.
pub const SLOW: f64 = 3.0;
pub const REST_ITERATIONS: usize = 10;
/// A trajectory is in a rest point's linear reach once it nears that, by so many e-folds in a stretch, at
/// the point's own rate to within this share.
pub const LEAST_APPROACH: f64 = 0.5;
pub const RATE_TOLERANCE: f64 = 0.2;
/// A trajectory that a stable cycle has had no time to draw in by so many e-folds may still be spiralling
/// towards it. Its tangent is sheared, and looks as it does on a torus.
pub const ARRIVAL: f64 = 12.0;
/// Until then its tangent shrinks about as its distance does: by at most this many times as much, as at a Hopf point.
pub const MOST_TANGENT_RATIO: f64 = 4.0;
/// A cycle whose speed would take it less than so many tolerances in its period is a rest point.
pub const LEAST_SWING: f64 = 10.0;

// Extinction.

/// A population that has fallen by this much in each of two stretches is fading.
pub const FADING_FALL: f64 = 0.1;
/// One that has fallen by this much, and in every stretch, may be dying out.
pub const STEADY_FALL: f64 = 1.0;
/// So may one that has fallen by this much, with a rise in under a quarter of the stretches.
pub const TERMINAL_FALL: f64 = 20.0;
pub const RISING_SHARE: f64 = 0.25;
/// A fading population below this is taken to be out of range for good.
pub const SUNKEN_LOG: f64 = -40.0;

// Newton's method.

pub const NEWTON_ITERATIONS: usize = 40;
/// The longest step, in each unknown's own scale.
pub const STRIDE: f64 = 1.0;
/// How far from a trajectory its cycle may lie: in the transient, and after it. Then for any start.
pub const EARLY_RADIUS: f64 = 0.05;
pub const LATE_RADIUS: f64 = 0.3;
pub const WIDEST_RADIUS: f64 = 60.0;
/// Where the map grows by more than this, it draws a trajectory only to a cycle within as much.
pub const STRETCHING: f64 = 1e-3;
/// Where it grows by this much, it draws none.
pub const REPELLING: f64 = 0.7;
/// Steps shorter than this that shrink by less than this factor are noise, or a chase round a chaotic band.
pub const STALLED_STEP: f64 = 0.1;
pub const STALLED_RATIO: f64 = 0.8;
pub const MOST_STALLS: usize = 1;
/// Near a multiplier of 1 noise alone makes steps this long, from residuals of this share of the tolerance.
pub const NOISY_STEP: f64 = 0.01;
pub const NOISY_RESIDUAL: f64 = 0.1;
/// A falling population that a step would move by this many e-folds has no level to settle at.
pub const RUNAWAY_STEP: f64 = 4.0;
/// A population is gone once its rate of fall is within this share of its rate from nothing.
pub const SATURATED_SHARE: f64 = 0.5;
/// Where the map contracts by less than this, populations drift far, and an e-fold counts for little travel.
pub const SLOW_CONTRACTION: f64 = -0.1;
pub const DRIFT_WEIGHT: f64 = 0.03;
/// A state that can vanish has done so when a step leaves less than this share of it.
pub const VANISHED_SHARE: f64 = 1e-3;
/// A timed cycle must last whole periods of the forcing, to this share of one.
pub const IN_PHASE: f64 = 1e-4;

// The search along a line.

/// Where the successor function is probed: in e-folds for a population, and in sizes of any other state.
pub const LOG_LADDER: [f64; 11] = [-16.0, -7.0, -3.3, -1.5, -0.4, 0.6, 1.6, 2.7, 4.2, 7.0, 14.0];
pub const PLAIN_LADDER: [f64; 17] =
    [-100.0, -20.0, -6.0, -2.6, -1.4, -0.8, -0.43, -0.17, 0.03, 0.22, 0.47, 0.85, 1.5, 2.7, 6.0, 20.0, 100.0];
/// Below a population's ladder, further probes go down by this much, so many times.
pub const DESCENT: f64 = 16.0;
pub const MOST_DESCENTS: usize = 40;
/// The end of the part of the line where a pulse can fire is found by so many halvings.
pub const EDGE_HALVINGS: usize = 4;
/// How often an interval may be halved; and one that is monotone, or has an end that never returns.
pub const SPLITS: usize = 14;
pub const MONOTONE_SPLITS: usize = 2;
pub const EDGE_SPLITS: usize = 3;
/// Where returns end, the function often runs to its limit as a square root does. An interval with such an end
/// is halved on, so many times at most, while this many times the slope would take the function to a root.
pub const MOST_EDGE_SPLITS: usize = 22;
pub const EDGE_REACH: f64 = 4.0;
/// A root at zero is passed over, to this share of the state's size; near it the function is no tangency.
pub const BESIDE_ZERO: f64 = 1e-6;
pub const NEAR_ZERO: f64 = 1e-4;
/// A probe at the diagonal with a slope below this may lie between two roots, or none.
pub const TANGENT_SLOPE: f64 = 0.1;
/// A root's residual is allowed for its slope, up to this.
pub const STEEPEST_SLOPE: f64 = 10.0;
/// A bracket this share of the tolerance wide is closed.
pub const CLOSED_BRACKET: f64 = 0.1;

// The search from scattered starts.

/// Pulses between the starts that are taken from the trajectory.
pub const STRIDES: [usize; 4] = [1, 2, 8, 32];
/// A population's starts lie this many e-folds round the middle of its range, which is cut to this depth:
/// a dying population's low levels say nothing of where it could persist.
pub const LOG_SPREAD: f64 = 3.0;
pub const LOG_DEPTH: f64 = 4.0;
