//! Turns text in any encoding into UTF-8 without a byte-order mark.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use base::error::{Kind, Result};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1250, WINDOWS_1252};

use super::container::{Spool, head};
use super::invalid;

const CHUNK_BYTES: usize = 1 << 18;

pub(super) fn as_utf8(spool: Spool, named: Option<&str>, scratch: &Path, warnings: &mut Vec<String>) -> Result<Spool> {
    let mut file = spool.open()?;
    let start = head(&mut file, 4096)?;
    if start.starts_with(&[0xff, 0xfe, 0, 0]) || start.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err(invalid("the file is in UTF-32").hint("Save it as UTF-8."));
    }
    let unknown = |name| {
        Kind::InvalidRequest.error(format!("unknown encoding \"{name}\"")).hint("Try utf-8, utf-16le or windows-1252.")
    };
    let named = named.map(|name| Encoding::for_label(name.as_bytes()).ok_or_else(|| unknown(name))).transpose()?;
    let encoding =
        match Encoding::for_bom(&start).map(|(marked, _)| marked).or(named).or_else(|| unmarked_utf16(&start)) {
            Some(encoding) => encoding,
            None if is_utf8_text(&mut file)? => return Ok(spool),
            None => match decode(&mut file, UTF_8, |_| Ok(())) {
                Ok(()) => return Ok(spool),
                // A file that is partly UTF-8 is damaged, and a code page would garble the rest.
                Err(error) if is_mostly_utf8(&mut file)? => return Err(error),
                Err(_) => guess_code_page(&mut file, warnings)?,
            },
        };
    Spool::write(scratch, |out| decode(&mut file, encoding, |text| Ok(out.write_all(text.as_bytes())?)))
}

/// Far quicker than decoding it, which also finds the line of a fault.
fn is_utf8_text(file: &mut File) -> Result<bool> {
    let (mut bytes, mut kept) = (vec![0; CHUNK_BYTES], 0);
    loop {
        base::lanes::checkpoint();
        let filled = kept + file.read(&mut bytes[kept..])?;
        let valid = Encoding::utf8_valid_up_to(&bytes[..filled]);
        if filled == kept || filled - valid > 3 || memchr::memchr(0, &bytes[..filled]).is_some() {
            return Ok(filled == 0);
        }
        // A letter may go on in the next read.
        bytes.copy_within(valid..filled, 0);
        kept = filled - valid;
    }
}

/// Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |offset: usize| {
        start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 2 * 100 / start.len().max(1)
    };
    match (zeros(0), zeros(1)) {
        (..5, 30..) => Some(UTF_16LE),
        (30.., ..5) => Some(UTF_16BE),
        _ => None,
    }
}

/// The file's first lines that are not plain ASCII.
fn telling_lines(file: &mut File) -> Result<Vec<u8>> {
    use std::io::BufRead;
    file.rewind()?;
    let mut reader = std::io::BufReader::new(file);
    // Each letter has a byte before it.
    let mut lines = vec![b'\n'];
    let mut line = Vec::new();
    while lines.len() < CHUNK_BYTES && reader.by_ref().take(CHUNK_BYTES as u64).read_until(b'\n', &mut line)? > 0 {
        if !line.is_ascii() {
            lines.extend(&line);
        }
        line.clear();
    }
    Ok(lines)
}

fn is_mostly_utf8(file: &mut File) -> Result<bool> {
    let lines = telling_lines(file)?;
    let letters: usize =
        lines.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|letter| !letter.is_ascii()).count()).sum();
    Ok(letters >= lines.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count())
}

fn guess_code_page(file: &mut File, warnings: &mut Vec<String>) -> Result<&'static Encoding> {
    let lines = telling_lines(file)?;
    let high = lines.iter().filter(|byte| !byte.is_ascii()).count();
    let in_runs = lines.windows(2).filter(|pair| pair.iter().all(|byte| !byte.is_ascii())).count();
    let mut detector = chardetng::EncodingDetector::new();
    detector.feed(&lines, true);
    let encoding = match detector.guess(None, false) {
        guess if in_runs * 2 >= high || high >= 200 => guess,
        // A few accents among Latin letters are too little for the detector, and mostly Western.
        guess if guess == WINDOWS_1250 && reads_as_central_european(&lines) => guess,
        _ if has_symbol_for_a_letter(&lines) => WINDOWS_1250,
        _ => WINDOWS_1252,
    };
    let name = encoding.name();
    warnings.push(format!(
        "the file is not UTF-8 and was read as {name}; if letters look wrong, set the option `encoding`"
    ));
    Ok(encoding)
}

/// It has letters such as ě, ř, ő, š or ł, and neither à nor å, whose bytes stand for rare letters there.
fn reads_as_central_european(lines: &[u8]) -> bool {
    lines.iter().any(|byte| matches!(byte, 0xec | 0xf8 | 0xf9 | 0xf5 | 0xfb | 0x9a | 0x9e | 0xb3 | 0xb9 | 0x9c))
        && !lines.iter().any(|byte| matches!(byte, 0xe0 | 0xe5))
}

/// In windows-1252, Wrocław is Wroc³aw, and Łódź starts with a pound sign.
fn has_symbol_for_a_letter(lines: &[u8]) -> bool {
    let is_letter = |byte: u8| byte.is_ascii_lowercase() || byte >= 0xe0;
    let is_symbol = |byte: u8| matches!(byte, 0x8d | 0x8f | 0x9d | 0xa5 | 0xaf | 0xb3 | 0xb9 | 0xbe | 0xbf);
    lines.windows(3).any(|three| {
        is_letter(three[2]) && ((is_symbol(three[1]) && three[0].is_ascii_alphabetic()) || three[1..] == [0xa3, 0xf3])
    })
}

fn decode(file: &mut File, encoding: &'static Encoding, mut emit: impl FnMut(&str) -> Result<()>) -> Result<()> {
    file.rewind()?;
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut line = 1;
    let mut bytes = vec![0; CHUNK_BYTES];
    let mut text = String::with_capacity(4 * CHUNK_BYTES);
    loop {
        let read = file.read(&mut bytes)?;
        text.clear();
        let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes[..read], &mut text, read == 0);
        if text.contains('\0') {
            return Err(
                invalid("the file is not text").hint("Send CSV, JSON, Parquet or xlsx, plain or in gzip, zstd or zip.")
            );
        }
        line += text.bytes().filter(|&byte| byte == b'\n').count();
        emit(&text)?;
        match outcome {
            DecoderResult::InputEmpty if read == 0 => return Ok(()),
            DecoderResult::InputEmpty => {}
            _ => {
                let error = invalid(format!("line {line} is not valid {}", encoding.name()));
                return Err(error.hint("Mend that line, or name the file's encoding with the option `encoding`."));
            }
        }
    }
}
