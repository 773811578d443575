//! An object as a bundle. In format 2 it comes a piece at a time, and the object takes writes between the pieces.

use drp_core::Format;
use drp_protocol::{BundleWriter, Piece, Section};

use super::Handle;
use crate::Error;

/// The bytes of a bundle, in pieces. It shows the object as it was when the export began.
pub struct Export {
    object: Handle,
    ready: Option<Vec<u8>>,
    rest: Option<(BundleWriter, drp_protocol::Export)>,
}

impl std::fmt::Debug for Export {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Export").field(&self.object.id()).finish()
    }
}

impl Export {
    /// None at the end. After an error or a cancelled call the bundle stays incomplete, which its checksum shows.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Error> {
        while self.ready.is_none()
            && let Some((mut writer, mut export)) = self.rest.take()
        {
            let step = self.object.run(|turn| {
                let (object, node) = turn.object()?;
                Ok((object.continue_export(&mut export, &node)?, export))
            });
            let (piece, export) = step.await?;
            let Some(piece) = piece else { return Ok(Some(writer.finish())) };
            let section = self.object.kernel.blocking(|parts| match piece {
                Piece::Section(section) => Ok(Some(section)),
                Piece::Blueprint(id) if !parts.blueprints.holds(id) => Ok(None),
                Piece::Blueprint(id) => Ok(Some(Section::blueprint(&parts.blueprints.component(id)?))),
            });
            self.ready = section.await?.map(|section| writer.section(&section));
            self.rest = Some((writer, export));
        }
        Ok(self.ready.take())
    }
}

impl Handle {
    /// The object as one file, with its blueprints, and with its whole history where this node has that.
    pub async fn export(&self) -> Result<Vec<u8>, Error> {
        let (mut export, mut bytes) = (self.export_pieces().await?, Vec::new());
        while let Some(piece) = export.next().await? {
            bytes.extend(piece);
        }
        Ok(bytes)
    }

    /// The same, without holding it all in memory. An object in format 1 comes in one piece.
    pub async fn export_pieces(&self) -> Result<Export, Error> {
        let begun = self.run(|turn| {
            let (object, node) = turn.object()?;
            Ok(match object.replica().trust().terms.format {
                Format::One => Err(object.export(&node)?),
                _ => Ok((BundleWriter::start(object.replica().genesis()), object.begin_export(&node)?)),
            })
        });
        let (ready, rest) = match begun.await? {
            Ok(((writer, start), export)) => (start, Some((writer, export))),
            Err((mut bundle, blueprints)) => {
                let whole = self.kernel.blocking(move |parts| {
                    for id in blueprints.into_iter().filter(|id| parts.blueprints.holds(*id)) {
                        bundle.add_blueprint(&parts.blueprints.component(id)?);
                    }
                    Ok(bundle.encode())
                });
                (whole.await?, None)
            }
        };
        Ok(Export { object: self.clone(), ready: Some(ready), rest })
    }
}
