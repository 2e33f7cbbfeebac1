//! The one error type, which knows whose fault a failure is.

use std::fmt::Display;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a command did not run. The text names the cause and, where there is one, the remedy.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file or a flag is wrong.
    #[error("{0}")]
    Input(String),
    /// The input is sound, but a device, the disk or a check failed.
    #[error("{0}")]
    Run(String),
    /// The caller has cancelled the study.
    #[error("the study was cancelled")]
    Cancelled,
}

impl Error {
    /// The exit status that the command line gives for this error.
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Run(_) | Self::Cancelled => 1,
        }
    }

    pub(crate) fn writing(path: &Path, cause: impl Display) -> Self {
        Self::Run(format!("cannot write {}: {cause}", path.display()))
    }
}

/// Returns early with an [`Error::Input`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

/// The known name that this one may be a slip for.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let short = |text: &str| text.to_lowercase().chars().take(64).collect::<String>();
    let wanted = short(name);
    let length = wanted.chars().count();
    let distances = known.into_iter().map(|other| (strsim::osa_distance(&wanted, &short(other)), other));
    let (distance, other) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance < length && distance <= length.div_ceil(3)).then_some(other)
}

/// A hint for a name that is not among the `known` ones: the nearest of them, or else a list.
pub fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 24;
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(name, known.iter().copied()) {
        Some(other) => format!("did you mean `{other}`?"),
        None if known.is_empty() => "there are none to choose from".into(),
        None if known.len() > LISTED => format!("the choices begin: {}", known[..LISTED].join(", ")),
        None => format!("the choices are: {}", known.join(", ")),
    }
}
