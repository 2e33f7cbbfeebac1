use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub type Row = HashMap<String, String>;

/// A small plane of the main example, as flags.
pub const PLANE: &str = "algae-fish --sweep p=0.1:0.9:24 --sweep q=-0.9:4:20";

/// Runs a test on each engine. One that needs an adapter shows as ignored unless it is asked for.
macro_rules! on_each_device {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            #[test]
            fn cpu() {
                super::$test("cpu");
            }

            #[test]
            fn reference() {
                super::$test("reference");
            }

            #[test]
            #[ignore = "needs an adapter; scripts/test runs it"]
            fn gpu() {
                super::$test("gpu");
            }
        }
    )*};
}
pub(crate) use on_each_device;

pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

/// An empty folder to run the program in.
pub struct Sandbox {
    folder: tempfile::TempDir,
    variables: Vec<(&'static str, &'static str)>,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), variables: Vec::new() }
    }

    /// Sets an environment variable for all its commands.
    pub fn with_variable(mut self, name: &'static str, value: &'static str) -> Self {
        self.variables.push((name, value));
        self
    }

    /// With a scenario in `m.toml`.
    pub fn with(scenario: impl AsRef<[u8]>) -> Self {
        let sandbox = Self::new();
        sandbox.write("m.toml", scenario);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pulsemap"));
        command.args(words.split_whitespace()).current_dir(self.folder.path()).envs(self.variables.clone());
        command
    }

    pub fn run(&self, words: &str) -> Run {
        let output = self.command(words).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Run {
            status: output.status.code().unwrap_or(-1),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> Run {
        let run = self.run(words);
        assert_eq!(run.status, 0, "{words}\n{}", run.err);
        run
    }

    /// Checks the exit status, and that the message has each of the parts.
    #[track_caller]
    pub fn fails(&self, words: &str, status: i32, parts: &[&str]) {
        let run = self.run(words);
        assert_eq!(run.status, status, "{words}\n{}", run.err);
        parts.iter().for_each(|part| assert!(run.err.contains(part), "{words}: no `{part}` in\n{}", run.err));
    }

    #[track_caller]
    pub fn rows(&self, words: &str) -> Vec<Row> {
        parse_csv(&self.ok(&format!("{words} --no-plot --overwrite -o r --csv -")).out)
    }

    /// A job's rows, and the event with which it reports that it is done.
    #[track_caller]
    pub fn rows_and_report(&self, words: &str) -> (Vec<Row>, serde_json::Value) {
        let run = self.ok(&format!("{words} --no-plot --overwrite -o r --csv - --progress json"));
        let done = run.err.lines().find(|line| line.contains(r#""event":"done""#)).expect("a `done` event");
        (parse_csv(&run.out), serde_json::from_str(done).unwrap())
    }

    /// Every file of a result's arrays, by its path.
    pub fn arrays(&self, result: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let store = self.path(result).join("data.zarr");
        let entries = |folder: &Path| {
            fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>()
        };
        let files =
            entries(&store).into_iter().filter(|path| path.is_dir()).flat_map(|folder| entries(&folder));
        files.map(|file| (file.strip_prefix(&store).unwrap().to_owned(), fs::read(&file).unwrap())).collect()
    }
}

pub fn parse_csv(text: &str) -> Vec<Row> {
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// NaN for an empty cell.
#[track_caller]
pub fn number(row: &Row, column: &str) -> f64 {
    row.get(column).unwrap_or_else(|| panic!("no column {column} in {row:?}")).parse().unwrap_or(f64::NAN)
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, within: f64) {
    assert!((found - expected).abs() <= within, "{found} is not within {within:e} of {expected}");
}

pub fn project_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// Where an order-1 orbit of the main example begins to exist, in closed form.
pub fn transcritical_q(p: f64) -> f64 {
    let (r, k, h, d, eps, m) = (8.0 / 13.0, 2.0, 0.275, 0.6, 0.5, 0.4);
    ((1.0 - p) * (k - h) / (k - (1.0 - p) * h)).powf((eps - m * d) / (r * d)) - 1.0
}
