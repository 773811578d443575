//! A call to an import: its arguments, read in order with one copy, and its result.

use std::borrow::Cow;

use drp_core::Key;
use drp_core::codec::Wire;
use drp_core::limits::MAX_REPLY_BYTES;
use wasmtime_environ::component::{CanonicalAbiInfo, InterfaceType};

use super::Hosted;
use crate::Stop;
use crate::canon::{Lowerer, Source, fields, split_pair};
use crate::load::Options;
use crate::run::Context;

pub struct Call<'a, 'c, 's> {
    pub context: &'a mut Context<'c, 's>,
    /// The result so far, in canonical form.
    pub reply: Vec<u8>,
    options: Options,
    params: InterfaceType,
    /// No import has so many parameters that they are passed in memory.
    slots: std::slice::Iter<'a, u64>,
    handles: usize,
    wide: usize,
}

/// `types` are the tuples of the parameters and of the results.
pub fn serve(
    context: &mut Context<'_, '_>,
    hosted: Hosted,
    options: Options,
    (params, results): (InterfaceType, InterfaceType),
    slots: &mut [u64],
) -> Result<(), Stop> {
    let mut reply = std::mem::take(&mut context.session.reply);
    reply.clear();
    context.session.state.handles.enter_call();
    let mut call = Call { context, reply, options, params, slots: slots.iter(), handles: 0, wide: 0 };
    (hosted.body)(&mut call)?;
    let reply = call.reply;
    context.session.state.handles.exit_call(context.session.terms.plan)?;
    Lowerer::new(context, options, &reply).results(results, slots)?;
    context.session.reply = reply;
    Ok(())
}

impl Call<'_, '_, '_> {
    pub fn give(&mut self, value: &impl Wire) -> Result<(), Stop> {
        value.write(&mut self.reply);
        Ok(())
    }

    pub fn u64(&mut self) -> u64 {
        self.slots.next().copied().unwrap_or(0)
    }

    pub fn u32(&mut self) -> u32 {
        self.u64() as u32
    }

    /// The case of a type that has two.
    pub fn case(&mut self) -> Result<bool, Stop> {
        match self.u32() {
            case @ ..=1 => Ok(case == 1),
            case => Err(Stop::invalid(format_args!("{case} is not a case of an argument's type"))),
        }
    }

    /// `width` is how many slots the payload takes.
    pub fn option<T>(&mut self, width: usize, read: fn(&mut Self) -> Result<T, Stop>) -> Result<Option<T>, Stop> {
        if self.case()? {
            return read(self).map(Some);
        }
        self.slots.nth(width - 1);
        Ok(None)
    }

    fn read<T>(&mut self, read: impl FnOnce(&mut Source<'_>, u32, u32) -> Result<T, Stop>) -> Result<T, Stop> {
        let (pointer, length) = (self.u32(), self.u32());
        let mut source = Source::new(self.context, self.options);
        source.wide = self.wide;
        let value = read(&mut source, pointer, length);
        self.wide = source.wide;
        value
    }

    pub fn bytes<T: for<'t> From<&'t [u8]>>(&mut self) -> Result<T, Stop> {
        self.read(|source, pointer, length| match source.slice(pointer, length, &CanonicalAbiInfo::SCALAR1)? {
            bytes if bytes.len() > MAX_REPLY_BYTES => Err(Stop::too_large()),
            bytes => Ok(T::from(&*bytes)),
        })
    }

    pub fn text<T: for<'t> From<Cow<'t, str>>>(&mut self) -> Result<T, Stop> {
        self.read(|source, pointer, length| source.text(pointer, length).map(T::from))
    }

    pub fn key(&mut self) -> Result<Key, Stop> {
        self.read(|source, pointer, length| {
            let mut unreadable = Ok(());
            let pairs = source.slice(pointer, length, &CanonicalAbiInfo::POINTER_PAIR)?;
            let segments = pairs.chunks_exact(8).map(split_pair).map(|(pointer, length)| source.text(pointer, length));
            let key = Key::from_path(segments.map_while(|text| text.map_err(|error| unreadable = Err(error)).ok()));
            unreadable?;
            key.map_err(|error| Stop::over_limit(error.to_string()))
        })
    }

    /// The length of a list of handles, whose elements do not matter.
    pub fn count(&mut self) -> Result<u32, Stop> {
        self.read(|source, pointer, length| source.slice(pointer, length, &CanonicalAbiInfo::SCALAR4).map(|_| length))
    }

    /// Takes or borrows a handle. Handles come before all other parameters.
    pub fn handle(&mut self) -> Result<&mut Self, Stop> {
        let (plan, number) = (self.context.plan(), self.u32());
        let handles = &mut self.context.session.state.handles;
        match fields(&plan.types, self.params).nth(self.handles) {
            Some(InterfaceType::Own(table)) => handles.remove_owned(plan, table, number)?,
            Some(InterfaceType::Borrow(table)) => handles.lend(plan, table, number)?,
            _ => return Err(Stop::invalid("an argument is not a handle")),
        };
        self.handles += 1;
        Ok(self)
    }

    pub fn log(&mut self, bytes: &[u8]) {
        self.context.session.state.log.write(bytes);
    }
}
