//! Reads a certificate and its key.

use std::path::Path;
use std::sync::Arc;

use base::error::{Kind, Result};
use pgwire::tokio::TlsAcceptor;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

pub fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let unusable = |file: &Path, cause: &dyn std::fmt::Display| {
        Kind::InvalidFile.error(format!("cannot use {}: {cause}", file.display()))
    };
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|error| unusable(certificate, &error))?;
    let key = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, &error))?;
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds without CMake")]
    let provider = rustls::crypto::ring::default_provider();
    let mut config = ServerConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| unusable(certificate, &error))?;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(Arc::new(config).into())
}
