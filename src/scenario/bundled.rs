//! The files in scenarios/, embedded in the binary.

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

const BUNDLED: &[(&str, &str)] = embed![
    "algae-fish",
    "lotka-volterra",
    "pest-disease",
    "two-algae",
    "izhikevich",
    "pulse-vaccination",
    "impact-oscillator",
    "buck-converter",
    "stick-slip",
    "lorenz",
];

pub fn names() -> impl Iterator<Item = &'static str> {
    BUNDLED.iter().map(|(name, _)| *name)
}

pub fn text(name: &str) -> Option<&'static str> {
    BUNDLED.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
}
