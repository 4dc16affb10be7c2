//! A data language with one EMA and one LMA type, which records and can sabotage every callback.

use std::collections::HashMap;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex, MutexGuard};

use tallyrc::fields::{
    Context, DataManager, EmaManager, Error, Field, FieldRef, LanguageId, LmaManager, Object,
    Runtime, RuntimeBuilder, TypeId,
};

/// Arrays of `u32`. Serialized as a count and then the elements.
pub const WORDS: TypeId = TypeId(10);
/// One counted `u32`. Serialized as itself.
pub const CELL: TypeId = TypeId(11);

struct Allocation {
    _words: Vec<u32>,
    /// The size asked for (EMA) or the count (LMA).
    number: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sabotage {
    Panic,
    Fail,
}

#[derive(Default)]
pub struct State {
    objects: HashMap<usize, Allocation>,
    pub calls: Vec<&'static str>,
    pub log: Vec<String>,
    /// What goes wrong when `calls` reaches this length.
    pub sabotage: Option<(usize, Sabotage)>,
    /// Runs at the start of each callback.
    pub hook: Option<Arc<dyn Fn(&'static str) + Send + Sync>>,
    /// Whether `deserialize` swaps the offered object for its own.
    pub replaces: bool,
    /// The runtime swallows a manager's panics, so misuse is noted instead.
    misuses: usize,
}

#[derive(Clone, Default)]
pub struct Mock(Arc<Mutex<State>>);

impl Mock {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn builder(&self) -> (RuntimeBuilder, LanguageId) {
        let mut builder = Runtime::builder();
        let language = builder.register_language("mock", self.clone()).unwrap();
        builder.register_ema_type(language, WORDS, "words", self.clone()).unwrap();
        builder.register_lma_type(language, CELL, "cell", self.clone()).unwrap();
        let mock = self.clone();
        builder.set_logger(move |level, source, line| {
            mock.state().log.push(format!("{} {source}: {line}", level.0))
        });
        (builder, language)
    }

    pub fn start() -> (Self, Runtime, LanguageId) {
        let mock = Self::default();
        let (builder, language) = mock.builder();
        (mock, builder.start(), language)
    }

    /// The live objects. Fails the test if a dead one was ever used, or one freed with the wrong size.
    pub fn objects(&self) -> usize {
        let state = self.state();
        assert_eq!(state.misuses, 0);
        state.objects.len()
    }

    pub fn count(&self, data: NonNull<u8>) -> usize {
        self.state().objects.get(&data.addr().get()).map_or(0, |object| object.number)
    }

    pub fn new_cell(&self, value: u32) -> NonNull<u8> {
        self.insert(vec![value], 1)
    }

    /// Wraps a new cell, and frees it if that fails.
    pub fn wrap(&self, cx: &Context<'_>, value: u32) -> Result<FieldRef, Error> {
        let data = self.new_cell(value);
        // SAFETY: a new cell with one count.
        unsafe { cx.wrap(CELL, data) }.inspect_err(|_| self.change_count(data, -1))
    }

    pub fn change_count(&self, data: NonNull<u8>, change: isize) {
        match self.count(data) {
            0 => self.state().misuses += 1,
            1 if change < 0 => drop(self.state().objects.remove(&data.addr().get())),
            _ => {
                let mut state = self.state();
                let count = &mut state.objects.get_mut(&data.addr().get()).unwrap().number;
                *count = count.checked_add_signed(change).unwrap();
            }
        }
    }

    fn insert(&self, mut words: Vec<u32>, number: usize) -> NonNull<u8> {
        words.reserve(1);
        let data = NonNull::new(words.as_mut_ptr()).unwrap().cast();
        self.state().objects.insert(data.addr().get(), Allocation { _words: words, number });
        data
    }

    /// Notes a callback, and returns whether it is to succeed.
    fn enter(&self, call: &'static str) -> bool {
        let hook = self.state().hook.clone();
        hook.inspect(|hook| hook(call));
        let mut state = self.state();
        state.calls.push(call);
        let sabotage = state.sabotage.filter(|&(at, _)| at == state.calls.len());
        drop(state);
        match sabotage {
            Some((_, Sabotage::Panic)) => std::panic::resume_unwind(Box::new("sabotage")),
            other => other.is_none(),
        }
    }

    fn check(&self, call: &'static str) -> Result<(), Error> {
        if self.enter(call) { Ok(()) } else { Err(Error::ManagerFailed(7)) }
    }
}

/// # Safety
/// `object` is a live object of type `ty`.
unsafe fn contents(ty: TypeId, object: Object) -> Vec<u32> {
    let length = if ty == CELL { 1 } else { object.size };
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(object.data.cast().as_ptr(), length) }.to_vec()
}

/// The contents of a field of either type.
pub fn words(field: &Field) -> Vec<u32> {
    assert!([WORDS, CELL].contains(&field.type_id()));
    // SAFETY: the field keeps its object alive.
    unsafe { contents(field.type_id(), Object { data: field.data(), size: field.metadata().size }) }
}

/// Makes a field of `WORDS`.
pub fn new_words(cx: &Context<'_>, words: &[u32]) -> Result<FieldRef, Error> {
    let field = cx.new_field(words.len(), WORDS)?;
    // SAFETY: the new object has room, and is not shared.
    unsafe { cx.access(field)?.data.cast::<u32>().as_ptr().copy_from(words.as_ptr(), words.len()) };
    Ok(field)
}

// SAFETY: each object is a vector of its own, kept until it is freed.
unsafe impl EmaManager for Mock {
    fn element_size(&self) -> usize {
        4
    }

    fn alloc(&self, _: TypeId, size: usize) -> Option<Object> {
        let realsize = size.next_multiple_of(8);
        self.enter("alloc")
            .then(|| Object { data: self.insert(vec![0; realsize], size), size: realsize })
    }

    unsafe fn free(&self, _: TypeId, object: Object) {
        let freed = self.state().objects.remove(&object.data.addr().get());
        self.state().misuses += usize::from(freed.is_none_or(|freed| freed.number != object.size));
        self.enter("free");
    }

    unsafe fn copy(&self, ty: TypeId, object: Object) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        self.enter("copy").then(|| self.insert(unsafe { contents(ty, object) }, object.size))
    }
}

// SAFETY: each object is a vector of its own, kept while it has a count.
unsafe impl LmaManager for Mock {
    unsafe fn incref(&self, _: TypeId, data: NonNull<u8>) {
        self.enter("incref");
        self.change_count(data, 1);
    }

    unsafe fn decref(&self, _: TypeId, data: NonNull<u8>) {
        self.change_count(data, -1);
        self.enter("decref");
    }

    unsafe fn copy(&self, ty: TypeId, data: NonNull<u8>) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise.
        self.enter("copy")
            .then(|| self.insert(unsafe { contents(ty, Object { data, size: 0 }) }, 1))
    }

    unsafe fn testref(&self, _: TypeId, data: NonNull<u8>) -> bool {
        self.enter("testref") && self.count(data) == 1
    }

    unsafe fn getsize(&self, _: TypeId, _: NonNull<u8>) -> usize {
        self.enter("getsize");
        4
    }
}

// SAFETY: `deserialize` leaves the offered object or a new one.
unsafe impl DataManager for Mock {
    fn init(&mut self) -> Result<(), i32> {
        if self.enter("init") { Ok(()) } else { Err(7) }
    }

    fn cleanup(&mut self) {
        self.enter("cleanup");
    }

    unsafe fn serialized_size(&self, ty: TypeId, object: Object) -> Result<usize, Error> {
        self.state().misuses += usize::from(ty == CELL && object.size != 0);
        self.check("getsersize").map(|()| 4 * object.size + 100)
    }

    unsafe fn serialize(
        &self,
        ty: TypeId,
        object: Object,
        buffer: &mut [u8],
    ) -> Result<usize, Error> {
        self.check("serialize")?;
        let count = (ty == WORDS).then_some(object.size as u32);
        // SAFETY: the caller's promise.
        let words = count.into_iter().chain(unsafe { contents(ty, object) });
        let bytes: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }

    fn deserialized_size(&self, ty: TypeId, bytes: &[u8]) -> Result<Option<usize>, Error> {
        self.check("getdesersize")?;
        let first = u32::from_le_bytes(*bytes.first_chunk().ok_or(Error::Truncated)?);
        Ok((ty == WORDS).then_some(first as usize))
    }

    unsafe fn deserialize(
        &self,
        ty: TypeId,
        bytes: &[u8],
        object: &mut Option<Object>,
    ) -> Result<usize, Error> {
        self.check("deserialize")?;
        let word =
            |bytes: &[u8]| bytes.try_into().map(u32::from_le_bytes).map_err(|_| Error::Malformed);
        let words: Vec<u32> = bytes.chunks(4).map(word).collect::<Result<_, _>>()?;
        let replaces = self.state().replaces;
        match (*object, &words[..]) {
            (None, &[value]) if ty == CELL => {
                *object = Some(Object { data: self.new_cell(value), size: 0 })
            }
            (Some(offered), [_, words @ ..]) if words.len() == offered.size && replaces => {
                *object =
                    Some(Object { data: self.insert(words.to_vec(), words.len()), ..offered });
                // SAFETY: the offered object is ours to free.
                unsafe { self.free(ty, offered) };
            }
            (Some(offered), [_, words @ ..]) if words.len() == offered.size => {
                // SAFETY: the offered object has room, and is not shared.
                unsafe {
                    offered.data.cast::<u32>().as_ptr().copy_from(words.as_ptr(), words.len())
                };
            }
            _ => return Err(Error::Malformed),
        }
        Ok(words.len() - 1)
    }
}
