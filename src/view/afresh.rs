//! Recomputes the viewer's window on successively finer grids. The results are kept only in memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};

use super::request::View;
use super::viewer::GoOn;
use crate::error::{Result, refuse};
use crate::job::{Command, Device, Job, Precision, Setup, Table};
use crate::plot::{Ruler, Selection};
use crate::run::{DeviceChoice, Reporter, choose_device};
use crate::scenario::{Axis, Grid, Values};
use crate::schedule::{Hardware, Solver};
use crate::store::Stored;
use crate::threads::lock;

/// The most cells that one request computes along each side of a plane.
const MAX_SIDE: usize = 512;
/// The most points that one request computes along a line.
const MAX_ALONG: usize = 2048;
/// The most values that one request computes, over all points and columns.
const MAX_VALUES: usize = 6 << 20;
/// The cell width of each successive grid, in cells of the finest. In a plane, the coarse grids
/// add about a third to the time.
const COARSENESS: [usize; 4] = [20, 6, 2, 1];
/// A grid is worth computing if it has this many times the cells of the one before it.
const MIN_GAIN: f64 = 1.5;
/// A linear axis whose neighbouring values differ by less than this fraction is computed in f64.
const F32_RESOLUTION: f64 = 4e-6;
/// A diagram keeps its individual samples only if `MAX_VALUES` then still allows this many points.
const MIN_SAMPLED_POINTS: usize = 256;
/// The number of computed grids that are cached: the one on display, and the one that will replace it.
const KEPT: usize = 2;

pub struct Computed {
    pub job: Job,
    pub setup: Setup,
    pub table: Table,
}

/// Runs the viewer's jobs, and caches the latest results.
pub struct Computer {
    choice: DeviceChoice,
    threads: usize,
    device: OnceLock<Result<(Device, Hardware)>>,
    kept: Mutex<VecDeque<Arc<Computed>>>,
}

/// The jobs that refine a view, coarsest first. The list is empty if the stored cells are fine enough
/// and no parameter has changed.
pub fn refinements(stored: &Stored, view: &View, shown: &Selection) -> Result<Vec<Job>> {
    let rulers = rulers(shown);
    let (finest, keeps_samples) = finest_counts(stored, view, &rulers);
    let is_coarse = |(ruler, &count): (&&Ruler, &usize)| {
        let is_zoomed = ruler.width() < ruler.swept.values.count() as f64 - 1.001;
        is_zoomed && !ruler.is_listed() && MIN_GAIN * ruler.width() < count as f64
    };
    if view.set.is_empty() && !rulers.iter().zip(&finest).any(is_coarse) {
        return Ok(Vec::new());
    }
    if finest.iter().product::<usize>() * values_of_point(stored, keeps_samples) > MAX_VALUES {
        refuse!("these listed points are too many to compute here; run the command again with --set");
    }
    let (mut jobs, mut reached) = (Vec::new(), if view.set.is_empty() { shown.count() } else { 0 });
    for coarseness in COARSENESS {
        let count = |(ruler, &finest): (&&Ruler, &usize)| {
            let known = if view.set.is_empty() { ruler.len().min(finest) } else { 2 };
            if ruler.is_listed() { finest } else { (finest / coarseness).max(known) }
        };
        let counts: Vec<usize> = rulers.iter().zip(&finest).map(count).collect();
        let points: usize = counts.iter().product();
        if points as f64 >= MIN_GAIN * reached as f64 || coarseness == 1 && jobs.is_empty() {
            let mut job = job_of(stored, view, shown, &counts, 0.5)?;
            job.settings.keep_samples = keeps_samples;
            jobs.push(job);
            reached = points;
        }
    }
    Ok(jobs)
}

/// The job for exporting a view as a study. It has the stored grid's point counts, and its sweeps end at the window's ends.
pub fn lasting_job(stored: &Stored, view: &View, shown: &Selection) -> Result<Job> {
    let counts: Vec<usize> = rulers(shown).iter().map(|ruler| ruler.swept.values.count()).collect();
    let mut job = job_of(stored, view, shown, &counts, 0.0)?;
    job.settings.boundaries = stored.manifest.job.settings.boundaries;
    Ok(job)
}

fn rulers<'a, 'g>(shown: &'a Selection<'g>) -> Vec<&'a Ruler<'g>> {
    [&shown.across].into_iter().chain(shown.up()).collect()
}

fn values_of_point(stored: &Stored, keeps_samples: bool) -> usize {
    let is_sample = |inner: &(String, usize)| inner.0 == "sample";
    let others = stored.tiles.columns.iter().filter(|column| !column.inner.as_ref().is_some_and(is_sample));
    let samples =
        stored.manifest.job.settings.record.unwrap_or(1000) * (2 * stored.setup.model.reported_count() + 1);
    others.map(|column| column.cells()).sum::<usize>() + usize::from(keeps_samples) * samples
}

/// The finest grid's number of points along each ruler, and whether it keeps a diagram's individual samples. There is
/// one point per CSS pixel, within the limits on a request.
fn finest_counts(stored: &Stored, view: &View, rulers: &[&Ruler]) -> (Vec<usize>, bool) {
    let keeps_samples = stored.manifest.job.command == Command::Bifurcation
        && view.window[1].is_some()
        && values_of_point(stored, true) * MIN_SAMPLED_POINTS <= MAX_VALUES;
    let listed: usize =
        rulers.iter().filter(|ruler| ruler.is_listed()).map(|ruler| ruler.swept.values.count()).product();
    let room = MAX_VALUES / values_of_point(stored, keeps_samples) / listed;
    let most = match rulers.iter().filter(|ruler| !ruler.is_listed()).count() {
        2 => MAX_SIDE.min(room.isqrt()),
        _ => MAX_ALONG.min(room),
    };
    let count = |(ruler, pixels): (&&Ruler, f64)| match ruler.is_listed() {
        true => ruler.swept.values.count(),
        false => (pixels as usize).min(most).max(2),
    };
    (rulers.iter().zip(view.pixels()).map(count).collect(), keeps_samples)
}

/// Builds a job over the view's window, with `counts` points along the drawn axes and their end values `inset` cells
/// inside the window. An axis of listed values is kept whole, and the axes that are not drawn are fixed at the shown
/// slice.
fn job_of(stored: &Stored, view: &View, shown: &Selection, counts: &[usize], inset: f64) -> Result<Job> {
    let mut job = stored.manifest.job.clone();
    let mut set: BTreeMap<String, String> = job.set.iter().cloned().collect();
    let rulers = rulers(shown);
    for (name, value) in &view.set {
        if stored.setup.model.settable(name)? != name || job.grid.names().contains(&name.as_str()) {
            refuse!("`{name}` is not a fixed parameter");
        }
        set.insert(name.clone(), format!("{value:?}"));
    }
    for swept in
        job.grid.swept().into_iter().filter(|swept| rulers.iter().all(|ruler| ruler.swept.axis != swept.axis))
    {
        set.insert(swept.name.into(), format!("{:?}", swept.at(shown.slices[0].offset)));
    }
    let mut axes = Vec::new();
    for (ruler, &count) in rulers.iter().zip(counts) {
        if ruler.is_listed() {
            axes.push(job.grid.axes[ruler.swept.axis].clone());
            continue;
        }
        let (scale, margin) = (ruler.scale(), inset / count as f64);
        let (from, to) = (scale.value(margin), scale.value(1.0 - margin));
        if (to - from) / (count as f64) < F32_RESOLUTION * from.abs().min(to.abs()) && !scale.log {
            job.settings.precision = Precision::F64;
        }
        axes.push(Axis::Sweep {
            name: ruler.swept.name.into(),
            values: Values::Range { from, to, count, log: scale.log },
        });
    }
    (job.grid, job.set) = (Grid::new(axes)?, set.into_iter().collect());
    (job.settings.boundaries, job.settings.store, job.settings.tile) = (false, None, None);
    Ok(job)
}

impl Computer {
    pub fn new(choice: DeviceChoice, threads: usize) -> Self {
        Self { choice, threads, device: OnceLock::new(), kept: Mutex::default() }
    }

    pub fn known(&self, job: &Job) -> Option<Arc<Computed>> {
        lock(&self.kept).iter().find(|computed| computed.job == *job).cloned()
    }

    /// Computes a job, or returns its cached result. The first call chooses the device to suit its `finest`
    /// job, and later calls reuse it.
    pub fn compute(&self, job: &Job, finest: &Job, go_on: GoOn) -> Result<Arc<Computed>> {
        if let Some(known) = self.known(job) {
            return Ok(known);
        }
        let (setup, reporter) = (job.setup()?, Reporter::default());
        let open = || {
            let warn = reporter.as_warn();
            let device = self
                .choice
                .named()
                .map_or_else(|| choose_device(finest, &setup, None, &reporter, &warn), Ok)?;
            Ok((device, self.choice.open(device, &warn)?))
        };
        let (device, hardware) = self.device.get_or_init(open).clone()?;
        let solver = Solver::new(&Job { device, ..job.clone() }, &setup, &hardware)?;
        let table = solver.table_of(&job.grid, self.threads, &|_| go_on())?;
        let computed = Arc::new(Computed { job: job.clone(), setup, table });
        let mut kept = lock(&self.kept);
        kept.truncate(KEPT - 1);
        kept.push_front(computed.clone());
        Ok(computed)
    }
}
