//! The strings and lists that a guest passes to the host, read with one copy and within a limit.

use std::borrow::Cow;
use std::marker::PhantomData;

use drp_core::Key;
use drp_core::codec::Bytes;
use drp_core::limits::MAX_REPLY_BYTES;
use wasmtime::component::__internal::wasmtime_environ::component::StringEncoding;
use wasmtime::component::__internal::{CanonicalAbiInfo, InstanceType, InterfaceType, LiftContext};
use wasmtime::component::{ComponentType, Lift};
use wasmtime::{Result, Trap, ValRaw};

use crate::outcome::{over_limit, too_large};

/// A parameter of an import that arrives as a pointer and a length.
pub struct Arg<T>(pub T);

/// What an [`Arg`] can hold.
pub trait FromGuest: Sized + Send + Sync {
    /// A string or list type with the same WIT type.
    type Like: ComponentType<Lower = [ValRaw; 2]> + ?Sized;

    fn read(cx: &mut LiftContext<'_>, pointer: u32, length: u32) -> Result<Self>;
}

// SAFETY: the type check and the layout are those of `T::Like`.
unsafe impl<T: FromGuest> ComponentType for Arg<T> {
    type Lower = [ValRaw; 2];
    const ABI: CanonicalAbiInfo = T::Like::ABI;

    fn typecheck(ty: &InterfaceType, types: &InstanceType<'_>) -> Result<()> {
        T::Like::typecheck(ty, types)
    }
}

// SAFETY: it reads only the two 32-bit words that a string or a list has.
unsafe impl<T: FromGuest> Lift for Arg<T> {
    fn linear_lift_from_flat(cx: &mut LiftContext<'_>, _: InterfaceType, flat: &[ValRaw; 2]) -> Result<Self> {
        T::read(cx, flat[0].get_u32(), flat[1].get_u32()).map(Self)
    }

    fn linear_lift_from_memory(cx: &mut LiftContext<'_>, _: InterfaceType, stored: &[u8]) -> Result<Self> {
        let (pointer, length) = split_pair(stored);
        T::read(cx, pointer, length).map(Self)
    }
}

impl FromGuest for Bytes {
    type Like = [u8];

    fn read(cx: &mut LiftContext<'_>, pointer: u32, length: u32) -> Result<Self> {
        let bytes = slice(cx, pointer, length, &CanonicalAbiInfo::SCALAR1)?;
        if bytes.len() > MAX_REPLY_BYTES { Err(too_large()) } else { Ok(bytes.into()) }
    }
}

impl FromGuest for Box<str> {
    type Like = str;

    fn read(cx: &mut LiftContext<'_>, pointer: u32, length: u32) -> Result<Self> {
        text(cx, pointer, length).map(Self::from)
    }
}

impl FromGuest for Key {
    type Like = [String];

    fn read(cx: &mut LiftContext<'_>, pointer: u32, length: u32) -> Result<Self> {
        let mut unreadable = Ok(());
        let pairs = slice(cx, pointer, length, &CanonicalAbiInfo::POINTER_PAIR)?.chunks_exact(8).map(split_pair);
        let segments = pairs.map(|(pointer, length)| text(cx, pointer, length));
        let key = Self::from_path(segments.map_while(|text| text.map_err(|error| unreadable = Err(error)).ok()));
        unreadable?;
        key.map_err(|error| over_limit(error.to_string()))
    }
}

/// The length of a `list<T>` whose elements do not matter.
pub struct Count<T>(pub u32, pub PhantomData<T>);

impl<T: ComponentType> FromGuest for Count<T> {
    type Like = [T];

    fn read(cx: &mut LiftContext<'_>, pointer: u32, length: u32) -> Result<Self> {
        slice(cx, pointer, length, &T::ABI).map(|_| Self(length, PhantomData))
    }
}

pub(super) fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |bits, byte| bits << 8 | u64::from(*byte))
}

/// The pointer and the length at the start of `stored`.
pub(super) fn split_pair(stored: &[u8]) -> (u32, u32) {
    let both = little_endian(&stored[..8]);
    (both as u32, (both >> 32) as u32)
}

/// The guest memory that holds `count` values of one layout.
pub(super) fn slice<'a>(cx: &LiftContext<'a>, pointer: u32, count: u32, abi: &CanonicalAbiInfo) -> Result<&'a [u8]> {
    if !pointer.is_multiple_of(abi.align32) {
        return Err(Trap::UnalignedPointer.into());
    }
    let size = (count as usize).saturating_mul(abi.size32 as usize);
    Ok(cx.memory().get(pointer as usize..).and_then(|rest| rest.get(..size)).ok_or(Trap::MemoryOutOfBounds)?)
}

pub(super) fn text<'a>(cx: &mut LiftContext<'a>, pointer: u32, length: u32) -> Result<Cow<'a, str>> {
    // The top bit tells UTF-16 from Latin-1.
    if (length << 1 >> 1) as usize > MAX_REPLY_BYTES {
        return Err(too_large());
    }
    Ok(match cx.options().string_encoding {
        StringEncoding::Utf8 => str::from_utf8(slice(cx, pointer, length, &CanonicalAbiInfo::SCALAR1)?)?.into(),
        _ => String::linear_lift_from_flat(cx, InterfaceType::String, &[pointer, length].map(ValRaw::u32))?.into(),
    })
}
