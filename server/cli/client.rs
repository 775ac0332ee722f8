//! Calls a running server.

use std::path::{Path, PathBuf};
use std::time::Duration;

use base::error::{Kind, Result};
use clap::Args;
use http::admin::{JobReply, JobState};
use http::error::ErrorReply;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::config::ConfigBuilder;
use ureq::http::{Method, Request, Response};
use ureq::tls::{Certificate, TlsConfig};
use ureq::typestate::AgentScope;
use ureq::{Agent, AsSendBody, Body};

use crate::display::JobBar;
use crate::tls;

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct Client {
    /// The server's address.
    #[arg(long, env = "TESSERA_URL", default_value = "http://127.0.0.1:7878", global = true)]
    url: String,
    /// The server's token, if it has one.
    #[arg(long, env = "TESSERA_TOKEN", hide_env_values = true, global = true)]
    token: Option<String>,
    /// The certificates to trust for https, in PEM, in place of the public authorities'.
    #[arg(long, env = "TESSERA_CA", value_name = "FILE", global = true)]
    ca: Option<PathBuf>,
    /// The dialect of the SQL that is sent: tessera or postgres [default: tessera].
    #[arg(long, env = "TESSERA_DIALECT", global = true)]
    pub dialect: Option<sql::Dialect>,
}

/// As one part of a path, or a value in a query string.
pub(crate) fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

impl Client {
    pub fn agent(&self) -> Result<ConfigBuilder<AgentScope>> {
        self.agent_trusting(self.ca.as_deref())
    }

    /// For the servers that files are fetched from, which go by the usual variable if there is no `--ca`.
    pub fn agent_for_others(&self) -> Result<Agent> {
        let usual = std::env::var_os("SSL_CERT_FILE").map(PathBuf::from).filter(|file| file.is_file());
        Ok(self.agent_trusting(self.ca.as_deref().or(usual.as_deref()))?.build().new_agent())
    }

    fn agent_trusting(&self, authorities: Option<&Path>) -> Result<ConfigBuilder<AgentScope>> {
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(tls::provider());
        if let Some(file) = authorities {
            let roots = tls::certificates(file)?.into_iter().map(|own| Certificate::from_der(&own).to_owned());
            tls = tls.root_certs(roots.into());
        }
        let config = Agent::config_builder().http_status_as_error(false).timeout_connect(Some(Duration::from_secs(10)));
        Ok(config.tls_config(tls.build()))
    }

    /// `path` comes after `/api/v1`. A reply that is not a success becomes an error.
    pub fn send(
        &self,
        method: Method,
        path: &str,
        content_type: &str,
        body: impl AsSendBody,
    ) -> Result<Response<Body>> {
        let agent = self.agent()?.max_redirects(0).proxy(None).build().new_agent();
        let scheme = if self.url.contains("://") { "" } else { "http://" };
        let mut request =
            Request::builder().method(method).uri(format!("{scheme}{}/api/v1{path}", self.url.trim_end_matches('/')));
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let unreachable = |error: &dyn std::fmt::Display| {
            let hint = if error.to_string().contains("UnknownIssuer") {
                "Pass the certificate of its authority with --ca."
            } else {
                "Start one with `tessera serve`, or pass --url."
            };
            Kind::NotFound.error(format!("cannot reach the server at {}: {error}", self.url)).hint(hint)
        };
        let request = request.header("content-type", content_type).body(body).map_err(|error| unreachable(&error))?;
        let response = agent.run(request).map_err(|error| unreachable(&error))?;
        if response.status().is_success() {
            return Ok(response);
        }
        let unexplained = Kind::Internal.error(format!("{} answered {}", self.url, response.status()));
        Err(read::<ErrorReply>(response).map_or(unexplained, |reply| reply.error.into()))
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        read(self.send(Method::GET, path, "application/json", ())?)
    }

    /// Starts a job, shows its progress, and returns its result.
    pub fn run_job<T: DeserializeOwned>(&self, path: &str, request: &impl Serialize) -> Result<T> {
        let mut job: JobReply = read(self.send_json(Method::POST, path, request)?)?;
        let bar = JobBar::new();
        while job.state == JobState::Running {
            bar.show(job.progress, job.stage);
            std::thread::sleep(JobBar::POLL);
            job = self.get(&format!("/admin/jobs/{}", job.id))?;
        }
        match (job.result, job.error) {
            (Some(result), _) => Ok(serde_json::from_value(result)?),
            (_, Some(error)) => Err(error.into()),
            _ => Err(Kind::Cancelled.error("the job was cancelled")),
        }
    }

    pub fn send_json(&self, method: Method, path: &str, body: &impl Serialize) -> Result<Response<Body>> {
        self.send(method, path, "application/json", serde_json::to_vec(body)?)
    }
}

pub(crate) fn read<T: DeserializeOwned>(response: Response<Body>) -> Result<T> {
    let body = std::io::BufReader::new(response.into_body().into_reader());
    serde_json::from_reader(body)
        .map_err(|error| Kind::Internal.error(format!("the server's reply is not what was expected: {error}")))
}
