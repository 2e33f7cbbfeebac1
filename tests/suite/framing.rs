//! `plot`: every cell counts, and the user chooses what is shown and on what page.

use std::fs;

use crate::support::{PLANE, Sandbox};

/// `x` is 1 in one column of cells and in one row, and 0 elsewhere. `y` is linear in both indices.
const CROSS: &str = r#"
parameters = { i = 0, j = 0, k = 0 }
initial = { x = "if(i == 1234 or j == 77, 1, 0)", y = "i + 2*j + 100*k" }
equations = { x = "0", y = "0" }
"#;
/// A cycle of order `n`.
const COUNTER: &str = r#"
parameters = { n = 1, fade = 0 }
initial = { count = 0, a = 1, b = 1, level = 3 }
equations = { count = "0", a = "a*(1 - fade - a)", b = "b*(2 - fade - b)", level = "0" }
pulse = [{ every = 1, set = { count = "if(count < n - 1.5, 0.5*(count + floor(count + 0.5)) + 1, 0)" } }]
"#;
const WHITE: [u8; 3] = [255; 3];
const BLACK: [u8; 3] = [0; 3];

pub struct Picture {
    size: [usize; 2],
    channels: usize,
    bytes: Vec<u8>,
}

impl Picture {
    pub fn read(sandbox: &Sandbox, name: &str) -> Self {
        let file = std::io::Cursor::new(fs::read(sandbox.path(name)).unwrap());
        let mut reader = png::Decoder::new(file).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut bytes).unwrap();
        Self {
            size: [frame.width as usize, frame.height as usize],
            channels: frame.color_type.samples(),
            bytes,
        }
    }

    pub fn at(&self, x: usize, y: usize) -> &[u8] {
        &self.bytes[self.channels * (y * self.size[0] + x)..][..self.channels]
    }
}

fn cross(sweeps: &str) -> Sandbox {
    let sandbox = Sandbox::with(CROSS);
    sandbox.ok(&format!("ensemble m.toml --until 0 {sweeps} --device cpu --no-plot -o r"));
    sandbox
}

/// Each area's colour and the text beside it.
fn legend(svg: &str) -> Vec<([u8; 3], String)> {
    let lines: Vec<&str> = svg.lines().collect();
    let entry = |pair: &[&str]| {
        let code = pair[0].split_once(r#"width="18.0" height="15.0" fill="#)?.1.get(2..8)?;
        let [_, red, green, blue] = u32::from_str_radix(code, 16).ok()?.to_be_bytes();
        Some(([red, green, blue], pair[1].split(['>', '<']).nth(2)?.to_owned()))
    };
    lines.windows(2).filter_map(entry).collect()
}

#[test]
fn a_line_one_cell_wide_shows_in_any_figure_and_is_exact_in_the_raw_one() {
    let sandbox = cross("--sweep i=2999:0:3000 --sweep j=0:799:800");
    sandbox.ok("plot r --column x --range 0:1 --palette greys --raw");
    let raw = Picture::read(&sandbox, "r/x-raw.png");
    assert_eq!(raw.size, [3000, 800]);
    for (x, y) in (0..3000).flat_map(|x| (0..800).map(move |y| (x, y))) {
        assert_eq!(raw.at(x, y), if x == 1234 || y == 799 - 77 { BLACK } else { WHITE }, "{x}, {y}");
    }
    for width in [500, 701, 903, 1500] {
        sandbox.ok(&format!(
            "plot r --column x --range 0:1 --palette blues --size {width}x{width} --format png"
        ));
        let figure = Picture::read(&sandbox, "r/x.png");
        assert_eq!(figure.size, [width; 2]);
        let (middle, inside) = (width / 2, width / 5..3 * width / 5);
        let ground = figure.at(inside.start, middle);
        assert_eq!(inside.filter(|&x| figure.at(x, middle) != ground).count(), 1, "{width}");
    }
}

#[test]
fn a_window_holds_the_cells_between_its_ends_and_chooses_a_slice() {
    let sandbox = cross("--sweep i=0:20:21 --sweep j=9,1,5,3 --sweep k=0:2:3");
    sandbox.ok("plot r --raw --column y --range 0:255 --palette gray -o all");
    assert_eq!(fs::read_dir(sandbox.path("all")).unwrap().count(), 3);
    sandbox.ok(
        "plot r --raw --column y --range 106:120 --palette gray --window i=4:10 --window j=1:5 --window k=1",
    );
    let raw = Picture::read(&sandbox, "r/y-raw.png");
    assert_eq!((raw.size, raw.at(0, 2), raw.at(6, 0)), ([7, 3], &BLACK[..], &WHITE[..]));
    assert!(raw.at(1, 2) != BLACK && raw.at(5, 0) != WHITE && raw.at(4, 2) == raw.at(0, 1));
}

#[test]
fn missing_tiles_are_transparent_or_hatched() {
    let sandbox = cross("--sweep i=0:9:10 --sweep j=0:9:10 --tile 50 --tiles 1");
    assert!(sandbox.ok("plot r --raw").err.contains("1 of 2 tiles are missing"));
    let raw = Picture::read(&sandbox, "r/status-raw.png");
    assert_eq!([raw.at(4, 0)[3], raw.at(5, 0)[3]], [0, 255]);
    sandbox.ok("plot r");
    assert!(["INCOMPLETE", ">not computed<"].iter().all(|text| sandbox.read("r/status.svg").contains(text)));
}

#[test]
fn a_page_has_its_size_in_each_format() {
    let sandbox = cross("--sweep i=0:9:10 --sweep j=0:9:10");
    sandbox.ok("plot r --size 4x3in --dpi 300 --format pdf,png,svg");
    assert_eq!(Picture::read(&sandbox, "r/status.png").size, [1200, 900]);
    assert!(sandbox.read("r/status.svg").contains(r#"width="384" height="288""#));
    let pdf = String::from_utf8_lossy(&fs::read(sandbox.path("r/status.pdf")).unwrap()).replace(" [", "[");
    assert!(pdf.contains("/MediaBox[0 0 288 216]") && pdf.contains("/ToUnicode"));
}

#[test]
fn each_order_and_each_extinction_has_a_colour_of_its_own() {
    let sandbox = Sandbox::with(COUNTER);
    for (sweeps, names) in [
        ("--sweep n=1:25:25 --sweep fade=0,0.5", ["order 9", "order 25"]),
        ("--sweep n=1:9:9 --sweep fade=0,1.5,3", ["order 2, a extinct", "order 9, a b extinct"]),
    ] {
        sandbox.ok(&format!("map m.toml {sweeps} --device cpu -o r --overwrite"));
        let legend = legend(&sandbox.read("r/map.svg"));
        assert!(
            legend.len() >= 25 && names.iter().all(|name| legend.iter().any(|entry| entry.1 == *name)),
            "{legend:?}"
        );
        for (k, (colour, name)) in legend.iter().enumerate() {
            let is_far =
                |(other, _): &([u8; 3], String)| (0..3).any(|part| colour[part].abs_diff(other[part]) > 24);
            assert!(legend[..k].iter().all(is_far), "{name} in {legend:?}");
        }
    }
}

#[test]
fn what_does_not_vary_gets_a_note_and_no_panel() {
    let sandbox = Sandbox::with(COUNTER);
    sandbox.ok(&format!("map {PLANE} --device cpu -o algae"));
    assert!(sandbox.read("algae/cost.svg").contains("is 0.275 throughout"));
    sandbox.ok("simulate m.toml --set n=3 --set fade=1.5 --transient 60 -o series");
    sandbox.ok("bifurcation m.toml --sweep n=1:4:4 --set fade=1.5 --device cpu -o diagram");
    for figure in ["series/series.svg", "diagram/bifurcation.svg"] {
        let svg = sandbox.read(figure);
        assert!(svg.contains(">count<") && svg.contains("level is 3 throughout"), "{figure}");
        assert!(!svg.contains(">a<") && !svg.contains(">level<"), "{figure}");
    }
    sandbox.ok("plot series --states level");
    assert!(sandbox.read("series/series.svg").contains(">level<"));
}

#[test]
fn a_framing_that_would_do_nothing_is_refused() {
    let sandbox = cross("--sweep i=0:9:10 --sweep j=0:9:10");
    for (flags, part) in [
        ("--column statsu", "did you mean `status`"),
        ("--range 0:1", "needs --column"),
        ("--column status --range 0:1", "classes"),
        ("--window k=0:1", "no axis `k`"),
        ("--window i=20:30", "runs from 0 to 9"),
        ("--palette viridas", "did you mean `viridis`"),
        ("--size 90000x100", "--raw"),
        ("--raw --format pdf", "only PNG"),
    ] {
        sandbox.fails(&format!("plot r {flags}"), 2, &[part]);
    }
}
