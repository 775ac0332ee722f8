//! A CRC-32 for each block of a file, so that a part of it can be checked without reading the rest.

use std::io::{self, Read};
use std::ops::Range;

use crc32fast::Hasher;

/// As text they must fit in the 2 KB that S3 allows for an object's metadata.
const MOST_BLOCKS: u64 = 200;
const SMALLEST_BLOCK: u64 = 16 << 10;
const DIGITS: usize = 8;

#[derive(Debug, PartialEq)]
pub struct BlockChecksums {
    /// Of the file. The size of a block follows from it.
    pub(crate) length: u64,
    blocks: Vec<u32>,
}

fn block_bytes(length: u64) -> u64 {
    length.div_ceil(MOST_BLOCKS).max(SMALLEST_BLOCK)
}

impl BlockChecksums {
    pub(crate) fn of(mut file: impl Read, length: u64) -> io::Result<Self> {
        let size = block_bytes(length);
        let mut block = Vec::new();
        let mut next = |_| {
            block.clear();
            file.by_ref().take(size).read_to_end(&mut block)?;
            Ok(crc32fast::hash(&block))
        };
        Ok(Self { length, blocks: (0..length.div_ceil(size)).map(&mut next).collect::<io::Result<_>>()? })
    }

    pub(crate) fn to_text(&self) -> String {
        self.blocks.iter().map(|block| format!("{block:0DIGITS$x}")).collect()
    }

    pub(crate) fn from_text(text: &str, length: u64) -> Option<Self> {
        let block = |digits| u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
        let blocks: Vec<u32> = text.as_bytes().chunks(DIGITS).map(block).collect::<Option<_>>()?;
        (blocks.len() as u64 == length.div_ceil(block_bytes(length))).then_some(Self { length, blocks })
    }

    /// The CRC-32 of the whole file, which the catalog has. So it vouches for these.
    pub(crate) fn of_whole(&self) -> u32 {
        let size = block_bytes(self.length);
        let mut whole = Hasher::new();
        for (start, block) in (0..self.length).step_by(size as usize).zip(&self.blocks) {
            whole.combine(&Hasher::new_with_initial_len(*block, size.min(self.length - start)));
        }
        whole.finalize()
    }

    /// The whole blocks that hold these bytes.
    pub(crate) fn around(&self, bytes: &Range<u64>) -> Range<u64> {
        let size = block_bytes(self.length);
        bytes.start / size * size..bytes.end.next_multiple_of(size).min(self.length)
    }

    /// `place` is a result of [`Self::around`].
    pub(crate) fn accept(&self, bytes: &[u8], place: &Range<u64>) -> bool {
        let size = block_bytes(self.length);
        let expected = self.blocks.iter().skip((place.start / size) as usize);
        bytes.len() as u64 == place.end - place.start
            && bytes.chunks(size as usize).zip(expected).all(|(block, expected)| crc32fast::hash(block) == *expected)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_range_is_checked_and_the_blocks_make_up_the_whole() {
        let mut dice = fastrand::Rng::with_seed(1);
        for length in [1, 16_384, 16_385, 100_000, 3_276_801] {
            let file: Vec<u8> = std::iter::repeat_with(|| dice.u8(..)).take(length as usize).collect();
            let blocks = BlockChecksums::of(&file[..], length).unwrap();
            assert_eq!(blocks.of_whole(), crc32fast::hash(&file));
            assert!(blocks.to_text().len() <= 1_600);
            assert_eq!(BlockChecksums::from_text(&blocks.to_text(), length).as_ref(), Some(&blocks));
            assert_eq!(BlockChecksums::from_text(&blocks.to_text()[DIGITS..], length), None);

            let start = dice.u64(..length);
            let place = blocks.around(&(start..dice.u64(start..length) + 1));
            let mut read = file[place.start as usize..place.end as usize].to_vec();
            assert!(blocks.accept(&read, &place) && !blocks.accept(&read[1..], &place));
            read[(start - place.start) as usize] ^= 4;
            assert!(!blocks.accept(&read, &place));
        }
    }
}
