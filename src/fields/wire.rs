//! The serialization format of fields and records, which `docs/fields.md` specifies.

use super::host::Runtime;
use super::storage::{Field, Maker, Record, Value, footprint};
use super::types::{Database, Error, LanguageId, Manager, Object, TypeId};
use crate::sync::keeping_errno;

const RECORD_MAGIC: [u8; 4] = *b"TLYR";
const FIELD_MAGIC: [u8; 4] = *b"TLYF";
const VERSION: u16 = 1;
const KIND_TAG: u8 = 0;
const KIND_FIELD: u8 = 1;

impl Runtime {
    /// Appends `record` to `buffer`, in a form that any machine can read.
    ///
    /// # Errors
    ///
    /// [`Error::NotSerializable`], [`Error::OutOfMemory`] or a manager's error. The buffer is then
    /// as it was.
    ///
    /// ```
    /// use tallyrc::fields::{Record, Runtime, TypeId};
    ///
    /// let (here, there) = (Runtime::new(), Runtime::new());
    /// let field = here.new_bytes(b"payload", TypeId::BYTES_UNALIGNED)?;
    /// let mut message = Vec::new();
    /// here.serialize(&Record::from([7.into(), field.into()]), &mut message)?;
    /// let record = there.deserialize(&message)?;
    /// assert_eq!((record[0].tag()?, record[1].field()?.bytes()?), (7, &b"payload"[..]));
    /// # Ok::<(), tallyrc::fields::Error>(())
    /// ```
    #[inline(never)]
    pub fn serialize(&self, record: &Record, buffer: &mut Vec<u8>) -> Result<(), Error> {
        write_message(buffer, RECORD_MAGIC, |writer| {
            writer.put(&u32::try_from(record.len()).map_err(|_| Error::TooLarge)?.to_le_bytes())?;
            record.iter().try_for_each(|value| match value {
                Value::Tag(tag) => {
                    writer.put(&[KIND_TAG]).and_then(|()| writer.put(&tag.to_le_bytes()))
                }
                Value::Field(field) => writer.put(&[KIND_FIELD]).and_then(|()| writer.field(field)),
            })
        })
    }

    /// Like [`serialize`](Self::serialize), for one field.
    #[inline(never)]
    pub fn serialize_field(&self, field: &Field, buffer: &mut Vec<u8>) -> Result<(), Error> {
        write_message(buffer, FIELD_MAGIC, |writer| writer.field(field))
    }

    /// Rebuilds a record from exactly the bytes that [`serialize`](Self::serialize) appended.
    ///
    /// `bytes` need not be trusted: its whole structure, and the memory that its byte fields
    /// need, are checked before anything is allocated. The new fields count as the host's.
    ///
    /// # Errors
    ///
    /// [`Error::Truncated`], [`Error::Malformed`], [`Error::UnsupportedVersion`],
    /// [`Error::UnknownLanguage`], [`Error::UnknownType`], [`Error::InitFailed`],
    /// [`Error::TooLarge`] past the [limit](super::RuntimeBuilder::set_deserialize_limit),
    /// [`Error::OutOfMemory`] or a manager's error.
    #[inline(never)]
    pub fn deserialize(&self, bytes: &[u8]) -> Result<Record, Error> {
        let database = &**self.maker().database();
        let mut reader = Reader::open(bytes, RECORD_MAGIC)?;
        let count = u32::from_le_bytes(reader.array()?);

        let (mut scout, mut budget) = (reader, Budget(database.deserialize_limit));
        for _ in 0..count {
            budget.spend(size_of::<Value>())?;
            if let Item::Field(field) = scout.item(database)? {
                budget.spend(field.footprint(database))?;
            }
        }
        scout.finish()?;

        let mut record = Record::with_capacity(count as usize)?;
        for _ in 0..count {
            match reader.item(database)? {
                Item::Tag(tag) => record.push(tag)?,
                Item::Field(field) => record.push(field.decode(self.maker(), &mut budget)?)?,
            }
        }
        Ok(record)
    }

    /// Like [`deserialize`](Self::deserialize), for what
    /// [`serialize_field`](Self::serialize_field) appended.
    #[inline(never)]
    pub fn deserialize_field(&self, bytes: &[u8]) -> Result<Field, Error> {
        let database = &**self.maker().database();
        let mut reader = Reader::open(bytes, FIELD_MAGIC)?;
        let field = reader.field(database)?;
        reader.finish()?;
        let mut budget = Budget(database.deserialize_limit);
        budget.spend(field.footprint(database))?;
        field.decode(self.maker(), &mut budget)
    }
}

fn write_message(
    buffer: &mut Vec<u8>,
    magic: [u8; 4],
    body: impl FnOnce(&mut Writer<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let start = buffer.len();
    let mut writer = Writer(buffer);
    let outcome = writer
        .put(&magic)
        .and_then(|()| writer.put(&VERSION.to_le_bytes()))
        .and_then(|()| body(&mut writer));
    outcome.inspect_err(|_| buffer.truncate(start))
}

struct Writer<'a>(&'a mut Vec<u8>);

impl Writer<'_> {
    fn reserve(&mut self, bytes: usize) -> Result<(), Error> {
        keeping_errno(|| self.0.try_reserve(bytes)).map_err(|_| Error::OutOfMemory)
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.reserve(bytes.len()).map(|()| self.0.extend_from_slice(bytes))
    }

    /// Everything of a field before its payload.
    fn heading(&mut self, language: &str, ty: TypeId, length: usize) -> Result<(), Error> {
        self.put(&[u8::try_from(language.len()).map_err(|_| Error::BadLanguageName)?])?;
        self.put(language.as_bytes())?;
        self.put(&ty.0.to_le_bytes())?;
        self.put(&(length as u64).to_le_bytes())
    }

    fn field(&mut self, field: &Field) -> Result<(), Error> {
        let Some((database, ty)) = field.managed() else {
            let bytes = field.bytes()?;
            self.heading("", field.type_id(), bytes.len())?;
            return self.put(bytes);
        };
        let (index, object) = (field.index(), field.object());
        let language = database.language(ty.language)?;
        // SAFETY: the field keeps its object alive.
        let bound = database
            .call(index, || unsafe { language.manager.serialized_size(ty.id, object) })??;
        self.heading(&language.name, ty.id, 0)?;
        self.reserve(bound)?;
        let start = self.0.len();
        self.0.resize(start + bound, 0);
        let payload = &mut self.0[start..];
        // SAFETY: the field keeps its object alive.
        let length = database
            .call(index, || unsafe { language.manager.serialize(ty.id, object, payload) })??;
        if length > bound {
            return Err(Error::TooLarge);
        }
        self.0.truncate(start + length);
        self.0[start - size_of::<u64>()..start].copy_from_slice(&(length as u64).to_le_bytes());
        Ok(())
    }
}

/// The bytes that a call may still allocate.
struct Budget(usize);

impl Budget {
    fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        self.0 = self.0.checked_sub(bytes).ok_or(Error::TooLarge)?;
        Ok(())
    }
}

enum Item<'a> {
    Tag(i64),
    Field(Encoded<'a>),
}

/// A field whose type is known and whose payload is all there.
struct Encoded<'a> {
    index: usize,
    payload: &'a [u8],
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn open(bytes: &'a [u8], magic: [u8; 4]) -> Result<Self, Error> {
        let mut reader = Self(bytes);
        if reader.array()? != magic {
            return Err(Error::Malformed);
        }
        match u16::from_le_bytes(reader.array()?) {
            VERSION => Ok(reader),
            other => Err(Error::UnsupportedVersion(other.into())),
        }
    }

    fn finish(self) -> Result<(), Error> {
        if self.0.is_empty() { Ok(()) } else { Err(Error::Malformed) }
    }

    fn slice(&mut self, length: u64) -> Result<&'a [u8], Error> {
        let length = usize::try_from(length).map_err(|_| Error::Truncated)?;
        let (taken, rest) = self.0.split_at_checked(length).ok_or(Error::Truncated)?;
        self.0 = rest;
        Ok(taken)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Error::Truncated)?;
        self.0 = rest;
        Ok(*array)
    }

    fn item(&mut self, database: &Database) -> Result<Item<'a>, Error> {
        match self.array()? {
            [KIND_TAG] => Ok(Item::Tag(i64::from_le_bytes(self.array()?))),
            [KIND_FIELD] => self.field(database).map(Item::Field),
            _ => Err(Error::Malformed),
        }
    }

    fn field(&mut self, database: &Database) -> Result<Encoded<'a>, Error> {
        let [name_length] = self.array()?;
        let name = self.slice(name_length.into())?;
        let ty = TypeId(u32::from_le_bytes(self.array()?));
        let length = u64::from_le_bytes(self.array()?);
        let payload = self.slice(length)?;

        let named =
            (0..).zip(&database.languages).find(|(_, language)| language.name.as_bytes() == name);
        let language = LanguageId(named.ok_or(Error::UnknownLanguage)?.0);
        database.language(language)?;
        if ty.is_bytes() && language != LanguageId::COMMON {
            return Err(Error::Malformed);
        }
        Ok(Encoded { index: database.find(language, ty)?, payload })
    }
}

impl Encoded<'_> {
    /// The memory needed, as far as is known without asking a manager.
    fn footprint(&self, database: &Database) -> usize {
        footprint(database.types[self.index].id, self.payload.len())
    }

    fn decode(&self, maker: &Maker, budget: &mut Budget) -> Result<Field, Error> {
        let (database, index) = (maker.database(), self.index);
        let ty = &database.types[index];
        let element_size = match ty.manager {
            Manager::Bytes => return maker.new_bytes(self.payload, ty.id),
            Manager::Ema { element_size, .. } => Some(element_size),
            Manager::Lma { .. } => None,
        };
        let manager = &database.language(ty.language)?.manager;
        let bound = database.call(index, || manager.deserialized_size(ty.id, self.payload))??;
        budget.spend(
            bound.map_or(self.payload.len(), |size| size.saturating_mul(element_size.unwrap_or(1))),
        )?;
        let mut object = match bound.filter(|_| element_size.is_some()) {
            Some(size) => Some(Object { data: database.alloc(index, size)?.data, size }),
            None => None,
        };

        // SAFETY: the object, if any, is fresh from the type's manager.
        let filled = database
            .call(index, || unsafe { manager.deserialize(ty.id, self.payload, &mut object) })
            .and_then(|result| result);
        let Some(object) = object else {
            return filled.and(Err(Error::Malformed));
        };
        // SAFETY: `DataManager` promises that what it leaves in `object` is ours.
        unsafe {
            match filled {
                Ok(size) if size <= object.size || element_size.is_none() => {
                    maker.adopt(index, Object { size, ..object }, object.size, size)
                }
                _ => {
                    database.discard(index, object);
                    filled.and(Err(Error::TooLarge))
                }
            }
        }
    }
}
