//! The `view` command, which shows a result in a browser. The page in `viewer/page` requests frames, and `plot` draws them.

mod afresh;
mod guard;
mod inspect;
mod request;
mod server;
mod spell;
mod viewer;

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use crate::error::{Error, Result};
use crate::run::{DeviceChoice, say};
use guard::Guard;
use viewer::Viewer;

pub struct Options {
    /// The port to listen on, or zero for any free port.
    pub port: u16,
    pub opens_browser: bool,
    pub device: DeviceChoice,
    pub threads: usize,
}

/// Serves until the process is stopped.
pub fn serve(result: &Path, options: &Options) -> Result<()> {
    let (viewer, guard) = (Viewer::open(result, options.device, options.threads)?, Guard::new()?);
    let cannot_listen = |cause| {
        Error::Run(format!("cannot listen on port {}: {cause}; --port chooses another", options.port))
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, options.port)).map_err(cannot_listen)?;
    let port = listener.local_addr().map_err(cannot_listen)?.port();
    let address = format!("http://127.0.0.1:{port}/?token={}", guard.token);
    say(format!("{address}\n"))?;
    let advice = match has_display() {
        true => "Open that address in a browser.".into(),
        false => format!(
            "There is no display here. On your own machine, run this, and then open that address:\n  \
             ssh -N -L {port}:127.0.0.1:{port} USER@HOST"
        ),
    };
    crate::run::Reporter::default()
        .tell(serde_json::Value::Null, &format!("{advice}\nCtrl-C ends the viewer."));
    if options.opens_browser && has_display() {
        // With some browsers this call blocks until they are closed, so it gets its own thread.
        std::thread::spawn(move || webbrowser::open(&address));
    }
    server::run(listener, viewer, guard)
        .map_err(|cause| Error::Run(format!("the viewer has failed: {cause}")))
}

fn has_display() -> bool {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    match cfg!(any(windows, target_os = "macos")) {
        true => !is_set("SSH_CONNECTION"),
        false => is_set("DISPLAY") || is_set("WAYLAND_DISPLAY"),
    }
}
