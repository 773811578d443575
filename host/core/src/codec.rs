//! The canonical binary encoding: every value has exactly one form, and a decoder refuses all others.

use std::collections::BTreeMap;
use std::sync::Arc;

/// Shared, immutable bytes.
pub type Bytes = Arc<[u8]>;

/// Bytes that need no allocation while they are few, as a keystroke's arguments and pins are.
pub type Short = smallvec::SmallVec<[u8; 24]>;

/// Why bytes could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("the data is cut off")]
    Truncated,
    #[error("the data is malformed: {0}")]
    Malformed(&'static str),
    #[error("{what} is over the limit of {limit}")]
    TooLarge { what: &'static str, limit: usize },
    #[error("{what} has format version {found}, which this release cannot read; upgrade drp")]
    Version { what: &'static str, found: u8 },
}

/// Fails with [`DecodeError::Malformed`] unless `holds`.
#[inline]
pub fn ensure(holds: bool, fault: &'static str) -> Result<(), DecodeError> {
    if holds { Ok(()) } else { Err(DecodeError::Malformed(fault)) }
}

/// Fails with [`DecodeError::TooLarge`] when `size` passes `limit`.
#[inline]
pub fn at_most(size: usize, limit: usize, what: &'static str) -> Result<(), DecodeError> {
    if size <= limit { Ok(()) } else { Err(DecodeError::TooLarge { what, limit }) }
}

/// A cursor over untrusted bytes.
#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// What has not been read yet.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        let (head, rest) = self.0.split_at_checked(count).ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(head)
    }

    pub fn get<T: Wire>(&mut self) -> Result<T, DecodeError> {
        T::read(self)
    }

    /// Reads a count of items that take at least a byte each, so a lie cannot make the caller loop or allocate.
    #[inline]
    pub fn count(&mut self) -> Result<usize, DecodeError> {
        usize::try_from(self.get::<u64>()?).ok().filter(|count| *count <= self.0.len()).ok_or(DecodeError::Truncated)
    }

    /// Reads what [`put_bytes`] wrote.
    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        let count = self.count()?;
        self.take(count)
    }

    #[inline]
    pub fn str(&mut self) -> Result<&'a str, DecodeError> {
        str::from_utf8(self.bytes()?).map_err(|_| DecodeError::Malformed("text is not UTF-8"))
    }

    /// Reads a format's version byte.
    pub fn version(&mut self, expected: u8, what: &'static str) -> Result<(), DecodeError> {
        let found = self.get()?;
        if found == expected { Ok(()) } else { Err(DecodeError::Version { what, found }) }
    }

    pub fn finish(&self) -> Result<(), DecodeError> {
        ensure(self.0.is_empty(), "bytes follow the end")
    }
}

/// Writes a length and then the bytes.
#[inline]
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    (bytes.len() as u64).write(out);
    out.extend_from_slice(bytes);
}

/// A type with a canonical encoding of at least one byte.
pub trait Wire: Sized {
    fn write(&self, out: &mut Vec<u8>);

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    /// Reads a value that fills `bytes` exactly.
    fn from_bytes(bytes: &[u8]) -> Result<Self, DecodeError> {
        let mut from = Reader::new(bytes);
        let value = from.get()?;
        from.finish().map(|()| value)
    }
}

/// Implements [`Wire`] for a struct as its fields in the listed order, or for an enum as a tag byte and its fields.
#[macro_export]
macro_rules! wire {
    (struct $name:ident { $($field:ident),* $(,)? }) => {
        impl $crate::codec::Wire for $name {
            fn write(&self, out: &mut Vec<u8>) {
                $($crate::codec::Wire::write(&self.$field, out);)*
            }
            fn read(from: &mut $crate::codec::Reader<'_>) -> Result<Self, $crate::codec::DecodeError> {
                Ok(Self { $($field: from.get()?),* })
            }
        }
    };
    (enum $name:ident {
        $($tag:literal => $variant:ident $({ $($field:ident),* })? $(($($item:ident),*))?),* $(,)?
    }) => {
        impl $crate::codec::Wire for $name {
            fn write(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $({ $($field),* })? $(($($item),*))? => {
                        out.push($tag);
                        $($($crate::codec::Wire::write($field, out);)*)?
                        $($($crate::codec::Wire::write($item, out);)*)?
                    })*
                }
            }
            fn read(from: &mut $crate::codec::Reader<'_>) -> Result<Self, $crate::codec::DecodeError> {
                match from.get::<u8>()? {
                    $($tag => {
                        $($(let $field = from.get()?;)*)?
                        $($(let $item = from.get()?;)*)?
                        Ok(Self::$variant $({ $($field),* })? $(($($item),*))?)
                    })*
                    _ => Err($crate::codec::DecodeError::Malformed(concat!("unknown kind of ", stringify!($name)))),
                }
            }
        }
    };
}

impl Wire for u8 {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }
    #[inline]
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(from.take(1)?[0])
    }
}

impl Wire for Short {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        put_bytes(out, self);
    }
    #[inline]
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.bytes().map(Self::from_slice)
    }
}

impl Wire for bool {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
    #[inline]
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let byte: u8 = from.get()?;
        ensure(byte < 2, "a flag is neither 0 nor 1").map(|()| byte == 1)
    }
}

/// Unsigned integers are LEB128 in the fewest bytes.
macro_rules! unsigned {
    ($($int:ty),*) => {$(
        impl Wire for $int {
            #[inline]
            fn write(&self, out: &mut Vec<u8>) {
                let mut rest = *self;
                while rest >= 0x80 {
                    out.push(rest as u8 | 0x80);
                    rest >>= 7;
                }
                out.push(rest as u8);
            }
            #[inline]
            fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
                let mut value: $int = 0;
                for shift in (0..<$int>::BITS).step_by(7) {
                    let byte: u8 = from.get()?;
                    let bits = <$int>::from(byte & 0x7f);
                    ensure((bits << shift) >> shift == bits, "an integer is too large")?;
                    value |= bits << shift;
                    if byte < 0x80 {
                        return ensure(byte != 0 || shift == 0, "an integer is padded").map(|()| value);
                    }
                }
                Err(DecodeError::Malformed("an integer is too large"))
            }
        }
    )*};
}
unsigned!(u32, u64, u128);

/// Zigzag, so that small magnitudes are short.
impl Wire for i64 {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        (((*self << 1) ^ (*self >> 63)) as u64).write(out);
    }
    #[inline]
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let zigzag: u64 = from.get()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}

impl<const N: usize> Wire for [u8; N] {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
    #[inline]
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.take(N)?.try_into().map_err(|_| DecodeError::Truncated)
    }
}

macro_rules! counted {
    ($($type:ty: $read:ident),*) => {$(
        impl Wire for $type {
            #[inline]
            fn write(&self, out: &mut Vec<u8>) {
                put_bytes(out, (**self).as_ref());
            }
            #[inline]
            fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
                Ok(from.$read()?.into())
            }
        }
    )*};
}
counted!(Bytes: bytes, Box<[u8]>: bytes, String: str, Box<str>: str, Arc<str>: str);

impl<T: Wire> Wire for Box<T> {
    fn write(&self, out: &mut Vec<u8>) {
        (**self).write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get().map(Box::new)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        if let Some(value) = self {
            value.write(out);
        }
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.get::<bool>()?.then(|| from.get()).transpose()
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u64).write(out);
        self.iter().for_each(|item| item.write(out));
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let count = from.count()?;
        let mut items = Vec::with_capacity(count.min(1024));
        for _ in 0..count {
            items.push(from.get()?);
        }
        Ok(items)
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok((from.get()?, from.get()?))
    }
}

impl<K: Wire + Ord, V: Wire> Wire for BTreeMap<K, V> {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u64).write(out);
        for (key, value) in self {
            key.write(out);
            value.write(out);
        }
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let pairs: Vec<(K, V)> = from.get()?;
        ensure(pairs.is_sorted_by(|a, b| a.0 < b.0), "keys are out of order")?;
        Ok(pairs.into_iter().collect())
    }
}
