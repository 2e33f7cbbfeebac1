//! Who may ask: a browser on this machine, or at the other end of a tunnel, that has the token.

use crate::error::{Error, Result};

/// Any other name may be a web site's, which has pointed it at this machine. The port may be a tunnel's.
const OWN_NAMES: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

pub struct Guard {
    pub token: String,
    /// Lets the page's one inline script run.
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

    /// The page may load its own files, and show the pictures that it makes of answers.
    pub fn content_policy(&self) -> String {
        format!(
            "default-src 'none'; script-src 'self' 'nonce-{}'; style-src 'self'; img-src blob: data:; \
             connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
            self.nonce
        )
    }
}
