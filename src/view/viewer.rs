//! Handles the page's requests about one result. The result is never modified.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::afresh::{Computer, lasting_job, refinements};
use super::inspect::Cell;
use super::request::{Pointing, Saving, View, limits, whole};
use super::spell;
use crate::error::{Error, Result, refuse};
use crate::expr::Graph;
use crate::job::{Column, Command, Job, Table};
use crate::plot::{self, Cells, Figure, Format, Framing, Gradient, Page, Selection, Shape, Subject, rounded};
use crate::run::DeviceChoice;
use crate::store::Stored;
use crate::threads::{lock, with_threads};

/// The approximate number of values that a preview reads. A window with over twice as many gets a
/// preview before its full picture.
const FIRST_LOOK: usize = 24 << 20;
/// The cost of reading one cell of a map, in values.
const MAP_CELL: usize = 6;

/// A cancellation check, which long work calls periodically. An error from it aborts the work.
pub type GoOn<'a> = &'a (dyn Fn() -> Result<()> + Sync);

pub struct Viewer {
    path: PathBuf,
    stored: Mutex<Arc<Stored>>,
    computer: Computer,
    threads: usize,
}

/// The source of the picture at one refinement level of a view.
enum Level {
    /// The stored cells, thinned to about this many.
    Stored(usize),
    /// The cells that this job computes.
    Afresh(Box<Job>),
}

/// A view resolved against the current result: its framing, its selected cells and its refinement levels.
struct Plan<'a> {
    stored: &'a Stored,
    framing: &'a Framing,
    whole: &'a Selection<'a>,
    shown: &'a Selection<'a>,
    levels: Vec<Level>,
    level: usize,
}

impl Viewer {
    pub fn open(path: &Path, device: DeviceChoice, threads: usize) -> Result<Self> {
        let stored = Mutex::new(Arc::new(Stored::open(path)?));
        Ok(Self { path: path.into(), stored, computer: Computer::new(device, threads), threads })
    }

    fn stored(&self) -> Arc<Stored> {
        lock(&self.stored).clone()
    }

    /// Describes the result for the page. It is reopened first, since a run may still be writing it.
    pub fn describe(&self) -> Result<Value> {
        let (stored, unframed) = (Arc::new(Stored::open(&self.path)?), Framing::default());
        *lock(&self.stored) = stored.clone();
        let (subject, sheet) = (Subject::of(&stored, &unframed), &stored.tiles);
        let tiles = sheet.tiling.count();
        let present = if stored.manifest.complete {
            tiles
        } else {
            (0..tiles).filter(|&tile| sheet.has_files(tile)).count()
        };
        let mut identity = DefaultHasher::new();
        json!(subject.job).to_string().hash(&mut identity);
        let grid = |whole: Selection| -> Result<Value> {
            let further = whole
                .further
                .iter()
                .map(|ruler| json!({ "label": subject.swept_label(ruler.swept.name), "count": ruler.len() }));
            Ok(json!({
                "columns": plot::layer_names(subject, &Cells::stored(sheet)),
                "usualColumn": plot::usual_layer(subject, &Cells::stored(sheet))?,
                "palettes": Gradient::names().collect::<Vec<_>>(),
                "limits": limits(subject, &whole),
                "further": further.collect::<Vec<_>>(),
                "parameters": fixed_values(subject)?,
            }))
        };
        Ok(json!({
            "job": identity.finish().to_string(),
            "title": subject.title(),
            "command": subject.job.command.name(),
            "tiles": [present, tiles],
            "isComplete": stored.manifest.complete,
            "grid": whole(&stored, &unframed)?.map(grid).transpose()?,
        }))
    }

    /// The static figures, as SVG, of a result that has no grid to pan over.
    pub fn figures(&self) -> Result<Value> {
        let stored = self.stored();
        if whole(&stored, &Framing::default())?.is_some() {
            refuse!("this result is shown in frames");
        }
        let describe = |(stem, mut figure): (String, Figure)| {
            Ok(json!({ "title": stem, "svg": String::from_utf8_lossy(&figure.encode(Format::Svg)?) }))
        };
        plot::draw(&stored, &Framing::default())?.0.into_iter().map(describe).collect()
    }

    fn plan<T>(&self, view: &View, work: impl FnOnce(&Plan) -> Result<T>) -> Result<T> {
        let (stored, unframed) = (self.stored(), Framing::default());
        let Some(whole) = whole(&stored, &unframed)? else { refuse!("this result has no grid") };
        let framing = view.framing(Subject::of(&stored, &unframed), &whole)?;
        let shown = Selection::new(Subject::of(&stored, &framing), usize::MAX)?.expect("it has a grid");
        let is_diagram = stored.manifest.job.command == Command::Bifurcation;
        let first_look = FIRST_LOOK / if is_diagram { crate::engine::BINS } else { MAP_CELL };
        let mut levels = Vec::new();
        if view.set.is_empty() {
            levels.extend(
                (shown.across.len() * shown.across.swept.stride > 2 * first_look)
                    .then_some(Level::Stored(first_look)),
            );
            levels.push(Level::Stored(usize::MAX));
        }
        levels.extend(refinements(&stored, view, &shown)?.into_iter().map(Box::new).map(Level::Afresh));
        let level = view.level.min(levels.len() - 1);
        work(&Plan { stored: &stored, framing: &framing, whole: &whole, shown: &shown, levels, level })
    }

    /// Whether the view's level is computed afresh, rather than read from the store.
    pub fn computes(&self, view: &View) -> bool {
        self.plan(view, |plan| Ok(matches!(plan.levels[plan.level], Level::Afresh(_)))).unwrap_or(false)
    }

    /// Calls `work` with the cells of the plan's level. A level that is not stored is computed if `go_on` is given, and
    /// must otherwise be in the cache.
    fn with_cells<T>(
        &self,
        plan: &Plan,
        go_on: Option<GoOn>,
        work: impl FnOnce(Subject, Cells) -> Result<T>,
    ) -> Result<T> {
        let subject = Subject::of(plan.stored, plan.framing);
        let (job, finest) = match (&plan.levels[plan.level], plan.levels.last()) {
            (Level::Afresh(job), Some(Level::Afresh(finest))) => (job, finest),
            (level, _) => {
                let most = if let Level::Stored(most) = level { *most } else { usize::MAX };
                return work(subject, Cells::stored(&plan.stored.tiles).reading(most));
            }
        };
        let computed = match go_on {
            Some(go_on) => self.computer.compute(job, finest, go_on)?,
            None => self
                .computer
                .known(job)
                .ok_or(Error::Input("another view has taken this one's place; move it to renew it".into()))?,
        };
        work(Subject { job, model: &computed.setup.model, ..subject }, Cells::computed(&computed.table))
    }

    fn draw(&self, plan: &Plan, subject: Subject, cells: &Cells) -> Result<Figure> {
        let column = subject.framing.column.clone().unwrap_or_default();
        if !plot::layer_names(subject, cells).contains(&column) {
            refuse!("there is no column `{column}` here");
        }
        // The stored bifurcation curves are valid only for the stored parameter values.
        let is_stored_model = plan.stored.manifest.job.set == subject.job.set;
        let curves = plan.stored.table("curves").filter(|_| is_stored_model);
        let mut figures = with_threads(self.threads, || plot::draw_cells(subject, cells, curves.as_ref()))?;
        Ok(figures.remove(0).1)
    }

    pub fn frame(&self, view: &View, go_on: GoOn) -> Result<Value> {
        self.plan(view, |plan| {
            self.with_cells(plan, Some(go_on), |subject, cells| {
                let cells = cells.asking(go_on);
                let mut frame = self.draw(plan, subject, &cells)?.scene()?;
                let size =
                    |counts: &[usize]| counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ");
                let dimensions = 1 + usize::from(plan.shown.up().is_some());
                frame["source"] = json!(match &plan.levels[plan.level] {
                    Level::Stored(usize::MAX) =>
                        format!("{} stored cells", size(&plan.shown.size()[..dimensions])),
                    Level::Stored(_) => "a first look at some of the stored cells".into(),
                    Level::Afresh(job) => format!("{} cells computed afresh", size(&job.grid.shape())),
                });
                frame["isStored"] = matches!(plan.levels[plan.level], Level::Stored(_)).into();
                frame["isFinest"] = (plan.level + 1 == plan.levels.len()).into();
                frame["slice"] =
                    view.ranks(plan.whole).map(|(ruler, rank)| rounded(ruler.value(rank), 8)).collect();
                Ok(frame)
            })
        })
    }

    pub fn figure(&self, Saving { view, format }: &Saving, go_on: GoOn) -> Result<Vec<u8>> {
        self.plan(view, |plan| {
            self.with_cells(plan, None, |subject, cells| {
                let cells = cells.asking(go_on).reading(usize::MAX);
                let framing = &Framing { page: Page::default(), ..plan.framing.clone() };
                self.draw(plan, Subject { framing, ..subject }, &cells)?.encode(*format)
            })
        })
    }

    pub fn study(&self, view: &View) -> Result<String> {
        self.plan(view, |plan| {
            let taken = |name: &String| plan.stored.manifest.job.scenario.contains(&format!("study.{name}"));
            let name =
                (1..).map(|number| format!("view-{number}")).find(|name| !taken(name)).unwrap_or_default();
            spell::study(&lasting_job(plan.stored, view, plan.shown)?, &name)
        })
    }

    pub fn cell(&self, Pointing { view, at }: &Pointing) -> Result<Cell> {
        self.plan(view, |plan| {
            self.with_cells(plan, None, |subject, cells| {
                let shown = Selection::new(subject, usize::MAX)?.expect("it has a grid");
                let point = nearest_point(subject, &shown, *at);
                let swept = subject
                    .job
                    .grid
                    .swept()
                    .iter()
                    .map(|swept| (swept.name.into(), swept.at(point)))
                    .collect();
                let is_single = |column: &&Column| column.inner.is_none();
                let names: Vec<String> =
                    cells.columns().iter().filter(is_single).map(|column| column.name.clone()).collect();
                let tile = cells.tiling.tile_of(point);
                let row = |table: Table| {
                    let own = table
                        .rows()
                        .nth(point - cells.tiling.points(tile).start)
                        .unwrap_or_default()
                        .to_vec();
                    Table { cells: own, ..table }
                };
                Ok(Cell { job: subject.job.clone(), swept, row: cells.read(tile, &names).map(row) })
            })
        })
    }

    pub fn point(&self, pointing: &Pointing, go_on: GoOn) -> Result<Value> {
        self.cell(pointing)?.inspect(&self.path, &self.stored().manifest.figure, go_on)
    }
}

/// The number of the grid point nearest to a position on the axes, within the shown slice.
fn nearest_point(subject: Subject, shown: &Selection, [x, y]: [f64; 2]) -> usize {
    let (across, offset) = (&shown.across, shown.slices[0].offset);
    let point = |index: usize| index * across.swept.stride + offset;
    if let Shape::Plane(up) = &shown.shape {
        return point(across.index_at(x)) + up.index_at(y) * up.swept.stride;
    } else if shown.counts_cells || !across.is_listed() {
        return point(across.index_at(x));
    }
    let x_axis = shown.x_axis(subject);
    let up = if let Shape::Scatter(up) = shown.shape { Some((up, subject.axis_of_values(up))) } else { None };
    let distance = |&point: &usize| {
        let rise = up.as_ref().map_or(0.0, |(up, axis)| axis.fraction(up.at(point)) - axis.fraction(y));
        rise.hypot(x_axis.fraction(across.swept.at(point)) - x_axis.fraction(x))
    };
    let points = across.ranks().map(|rank| point(across.index(rank)));
    points.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(offset)
}

/// The parameters and initial values that are not swept. The value is null for any that depends on a swept name.
fn fixed_values(subject: Subject) -> Result<Vec<Value>> {
    let (graph, swept) = (Graph::default(), subject.job.grid.names());
    let (model, equations) = (subject.model, subject.model.equations(&graph, &swept)?);
    let all = model
        .parameter_names()
        .chain(model.state_names())
        .zip(equations.parameters.iter().chain(&equations.initial));
    let fixed = all.filter(|(name, _)| !swept.contains(name));
    Ok(fixed.map(|(name, value)| json!({ "name": name, "label": subject.swept_label(name), "value": value.value() })).collect())
}
