//! The index of a hash table: open addressing, at most half full.
//!
//! A slot has 32 bits of a key's hash, its *tag*, above the key's number plus one. The top of the tag is also the place
//! where the search starts. So the slots are nearly in the order of their tags, and growing is one pass that reads no key.

/// More slots than this are unlikely to be in a core's own cache.
const CACHED_SLOTS: usize = 1 << 16;
/// So many keys are hashed, and their slots loaded, before the first is looked up.
pub(super) const BLOCK_ROWS: usize = 256;

pub(super) struct Slots {
    slots: Vec<u64>,
    /// From a tag to its place.
    shift: u32,
}

impl Default for Slots {
    fn default() -> Self {
        Self::with_capacity(16)
    }
}

impl Slots {
    fn with_capacity(count: usize) -> Self {
        Self { slots: vec![0; count], shift: u32::BITS - count.ilog2() }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    pub fn has_room_for(&self, keys: usize) -> bool {
        keys * 2 <= self.slots.len()
    }

    pub fn make_room_for(&mut self, keys: usize) {
        if !self.has_room_for(keys) {
            let old = std::mem::replace(self, Self::with_capacity((keys * 2).next_power_of_two()));
            for slot in old.slots.into_iter().filter(|slot| *slot != 0) {
                if let Err(place) = self.find((slot >> 32) as u32, |_| false) {
                    self.slots[place] = slot;
                }
            }
        }
    }

    #[inline]
    fn home(&self, tag: u32) -> usize {
        (u64::from(tag) >> self.shift) as usize
    }

    /// Loads the slots of these tags in a loop without branches, so that the misses of the cache overlap. `touch` may
    /// do the same for the key of the number that it finds there, which is 0 if the slot has another tag.
    #[inline]
    pub fn warm(&self, tags: &[u32], touch: impl Fn(usize) -> u64) {
        if self.slots.len() > CACHED_SLOTS {
            let mut found = [0; BLOCK_ROWS];
            found.iter_mut().zip(tags).for_each(|(slot, tag)| *slot = self.slots[self.home(*tag)]);
            let number =
                |(slot, tag): (&u64, &u32)| (*slot as u32).saturating_sub(1) * u32::from((slot >> 32) as u32 == *tag);
            std::hint::black_box((
                &found,
                found.iter().zip(tags).map(number).fold(0, |seen, number| seen ^ touch(number as usize)),
            ));
        }
    }

    /// The number of the key that has this tag and passes `is_it`, or else the place where it would go.
    #[inline(always)]
    pub fn find(&self, tag: u32, is_it: impl Fn(usize) -> bool) -> Result<u32, usize> {
        let mut place = self.home(tag);
        loop {
            let slot = self.slots[place];
            if slot == 0 {
                return Err(place);
            }
            if (slot >> 32) as u32 == tag && is_it(slot as u32 as usize - 1) {
                return Ok(slot as u32 - 1);
            }
            place = (place + 1) & (self.slots.len() - 1);
        }
    }

    #[inline]
    pub fn put(&mut self, place: usize, tag: u32, number: u32) {
        self.slots[place] = u64::from(tag) << 32 | u64::from(number + 1);
    }
}
