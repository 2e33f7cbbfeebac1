//! Encodes a figure as SVG, PNG or PDF. PNG and PDF are rendered from the SVG, with one embedded font.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use clap::ValueEnum;
use krilla_svg::SurfaceExt;
use resvg::{tiny_skia, usvg};

use super::figure::Fit;
use super::{Figure, Raster};
use crate::error::{Error, Result};
use crate::files::write_atomically;

const POINTS_PER_INCH: f64 = 72.0;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Png,
    Svg,
    Pdf,
}

impl Format {
    pub const USUAL: [Self; 2] = [Self::Png, Self::Svg];

    fn ending(self) -> &'static str {
        ["png", "svg", "pdf"][self as usize]
    }
}

impl Figure {
    pub fn encode(&mut self, format: Format) -> Result<Vec<u8>> {
        let fit = self.fit()?;
        encode(&self.svg(fit), fit, format)
    }

    /// Writes one file for each format, such as `name.png`, and returns their paths.
    pub fn save(&mut self, folder: &Path, name: &str, formats: &[Format]) -> Result<Vec<PathBuf>> {
        let fit = self.fit()?;
        let svg = self.svg(fit);
        let save = |&format: &Format| {
            let (path, bytes) =
                (folder.join(format!("{name}.{}", format.ending())), encode(&svg, fit, format)?);
            write_atomically(&path, |file| file.write_all(&bytes)).map(|()| path)
        };
        formats.iter().map(save).collect()
    }
}

fn encode(svg: &str, fit: Fit, format: Format) -> Result<Vec<u8>> {
    let encoded = match format {
        Format::Svg => Ok(svg.into()),
        Format::Png => parse(svg).and_then(|tree| png(&tree, fit)),
        Format::Pdf => parse(svg).and_then(|tree| pdf(&tree, fit)),
    };
    encoded.map_err(|cause| Error::Run(format!("cannot make the figure's {}: {cause}", format.ending())))
}

fn parse(svg: &str) -> Result<usvg::Tree, String> {
    static FONTS: LazyLock<Arc<usvg::fontdb::Database>> = LazyLock::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        Arc::new(fonts)
    });
    let options = usvg::Options { fontdb: FONTS.clone(), ..Default::default() };
    usvg::Tree::from_str(svg, &options).map_err(|cause| cause.to_string())
}

fn png(tree: &usvg::Tree, fit: Fit) -> Result<Vec<u8>, String> {
    let [width, height] = fit.pixels.map(|side| side as usize);
    let mut raster = Raster { width, pixels: vec![[u8::MAX; 4]; width * height] };
    let mut pixmap =
        tiny_skia::PixmapMut::from_bytes(raster.pixels.as_flattened_mut(), width as u32, height as u32)
            .ok_or("it is too large")?;
    let scale = width as f32 / tree.size().width();
    resvg::render(tree, tiny_skia::Transform::from_scale(scale, scale), &mut pixmap);
    Ok(raster.png(Some(fit.dpi), png::Compression::Balanced))
}

fn pdf(tree: &usvg::Tree, fit: Fit) -> Result<Vec<u8>, String> {
    let [width, height] = fit.pixels.map(|side| (side / fit.dpi * POINTS_PER_INCH) as f32);
    let size = krilla::geom::Size::from_wh(width, height).ok_or("it has no size")?;
    let mut document = krilla::Document::new();
    let mut page = document.start_page_with(krilla::page::PageSettings::new(size));
    let mut surface = page.surface();
    surface.draw_svg(tree, size, krilla_svg::SvgSettings::default()).ok_or("it cannot be drawn")?;
    surface.finish();
    page.finish();
    document.finish().map_err(|cause| format!("{cause:?}"))
}
