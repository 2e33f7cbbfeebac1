//! Access control. A request must have the token and be addressed to the loopback host, directly or through a tunnel.

use crate::error::{Error, Result};

/// The accepted host names. Any other could be a DNS rebinding attack. The port is not checked, since a tunnel may change it.
const OWN_NAMES: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

pub struct Guard {
    pub token: String,
    /// The Content Security Policy nonce that lets the page's one inline script run.
    pub nonce: String,
}

fn secret() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|cause| Error::Run(format!("cannot make a token: {cause}")))?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

impl Guard {
    pub fn new() -> Result<Self> {
        Ok(Self { token: secret()?, nonce: secret()? })
    }

    /// The reason to refuse a request with this `Host` header and query string, or `None` if it is allowed.
    pub fn refusal(&self, host: &str, query: &str) -> Option<&'static str> {
        let is_port = |port: &str| port.parse::<u16>().is_ok();
        let name = host.rsplit_once(':').filter(|(_, port)| is_port(port)).map_or(host, |(name, _)| name);
        let token = query.split('&').find_map(|pair| pair.strip_prefix("token=")).unwrap_or_default();
        if !OWN_NAMES.iter().any(|own| own.eq_ignore_ascii_case(name)) {
            Some("The viewer answers only to 127.0.0.1 and localhost.")
        } else if !constant_time_eq::constant_time_eq(token.as_bytes(), self.token.as_bytes()) {
            Some("Open the whole address that `pulsemap view` printed, with its token.")
        } else {
            None
        }
    }

    /// The Content Security Policy: the page may load only its own files, and the images that it
    /// builds from the server's responses.
    pub fn content_policy(&self) -> String {
        format!(
            "default-src 'none'; script-src 'self' 'nonce-{}'; style-src 'self'; img-src blob: data:; \
             connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
            self.nonce
        )
    }
}
