//! TLS under a WebSocket. It is there for browsers, which demand it on an https page. Noise proves who the peer is.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::WebSocketConfig;

/// When the certificate's file and the key's were last changed.
type Changed = [Option<SystemTime>; 2];

pub(super) struct Tls {
    files: Option<[PathBuf; 2]>,
    server: Mutex<Option<(Changed, TlsAcceptor)>>,
    /// It holds the system's trusted certificates, which are read at the first dial.
    client: OnceLock<TlsConnector>,
}

fn read([certificate, key]: &[PathBuf; 2]) -> io::Result<TlsAcceptor> {
    let unreadable = |file: &Path, error| io::Error::other(format!("cannot read {} as PEM: {error}", file.display()));
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect);
    let chain = chain.map_err(|error| unreadable(certificate, error))?;
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?;
    let config = ServerConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions();
    let config = config.and_then(|config| config.with_no_client_auth().with_single_cert(chain, secret));
    let misfit =
        |error| format!("{} and {} are no certificate and its key: {error}", certificate.display(), key.display());
    Ok(Arc::new(config.map_err(misfit).map_err(io::Error::other)?).into())
}

impl Tls {
    pub fn new(config: &WebSocketConfig) -> Self {
        let files = config.certificate.clone().zip(config.key.clone()).map(Into::into);
        Self { files, server: Mutex::default(), client: OnceLock::new() }
    }

    /// The files are read again once they have changed. If that fails, as when only one is renewed yet, the old ones serve.
    pub fn acceptor(&self) -> io::Result<TlsAcceptor> {
        let files =
            self.files.as_ref().ok_or_else(|| io::Error::other("set `websocket.certificate` and `websocket.key`"))?;
        let changed = files.each_ref().map(|file| file.metadata().and_then(|it| it.modified()).ok());
        let mut server = self.server.lock();
        let acceptor = match server.take() {
            None => read(files)?,
            Some((known, old)) if known == changed => old,
            Some((_, old)) => read(files).unwrap_or_else(|error| {
                tracing::warn!(%error, "the certificate has changed, and the old one stays in use");
                old
            }),
        };
        Ok(server.insert((changed, acceptor)).1.clone())
    }

    pub async fn connect(&self, host: &str, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let config =
            ClientConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions();
        let config = config.map_err(io::Error::other)?;
        let connector = self.client.get_or_init(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Arc::new(config.with_root_certificates(roots).with_no_client_auth()).into()
        });
        connector.connect(ServerName::try_from(host.to_owned()).map_err(io::Error::other)?, stream).await
    }
}
