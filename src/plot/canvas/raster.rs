//! Raster images and their PNG encoding.

use std::io::Write;

use super::palette::Colour;

/// Red, green, blue and alpha. A pixel is less than opaque only if some of its cells have not been computed.
pub type Pixel = [u8; 4];
pub const GAP: Pixel = [u8::MAX, u8::MAX, u8::MAX, 0];

const INCHES_PER_METRE: f64 = 1.0 / 0.0254;

impl Colour {
    pub fn opaque(self) -> Pixel {
        [self.0[0], self.0[1], self.0[2], u8::MAX]
    }
}

/// An image in row-major order, starting with the top row.
pub struct Raster {
    pub width: usize,
    pub pixels: Vec<Pixel>,
}

impl Raster {
    pub fn from_fn([width, height]: [usize; 2], pixel: impl Fn(usize, usize) -> Pixel) -> Self {
        let rows = (0..height).flat_map(|row| (0..width).map(move |column| (column, row)));
        Self { width, pixels: rows.map(|(column, row)| pixel(column, row)).collect() }
    }

    pub fn height(&self) -> usize {
        self.pixels.len() / self.width
    }

    pub fn rows(&self) -> impl Iterator<Item = &[Pixel]> {
        self.pixels.chunks(self.width)
    }

    pub fn has_gaps(&self) -> bool {
        self.pixels.iter().any(|pixel| pixel[3] < u8::MAX)
    }

    pub fn png(&self, dpi: Option<f64>, compression: png::Compression) -> Vec<u8> {
        let (mut file, has_gaps) = (Vec::new(), self.has_gaps());
        let mut write = || {
            let mut writer = png_writer(&mut file, [self.width, self.height()], has_gaps, dpi, compression)?;
            match has_gaps {
                true => writer.write_image_data(self.pixels.as_flattened()),
                false => {
                    let colours: Vec<[u8; 3]> = self.pixels.iter().map(|&[r, g, b, _]| [r, g, b]).collect();
                    writer.write_image_data(colours.as_flattened())
                }
            }
        };
        write().expect("whole rows, written to memory");
        file
    }
}

pub fn png_writer<W: Write>(
    file: W,
    [width, height]: [usize; 2],
    has_opacity: bool,
    dpi: Option<f64>,
    compression: png::Compression,
) -> Result<png::Writer<W>, png::EncodingError> {
    let mut encoder = png::Encoder::new(file, width as u32, height as u32);
    encoder.set_color(if has_opacity { png::ColorType::Rgba } else { png::ColorType::Rgb });
    encoder.set_compression(compression);
    let density = dpi.map(|dpi| (dpi * INCHES_PER_METRE).round() as u32);
    encoder.set_pixel_dims(density.map(|ppu| png::PixelDimensions {
        xppu: ppu,
        yppu: ppu,
        unit: png::Unit::Meter,
    }));
    encoder.write_header()
}
