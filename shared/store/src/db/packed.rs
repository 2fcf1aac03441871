//! A value as compressed JSON, for an attribute whose size is paid for often.

use std::io::Read;

use flate2::bufread::{ZlibDecoder, ZlibEncoder};
use flate2::{Compress, Compression, Decompress};
use keyward_core::error::{Error, Result};
use serde::de::DeserializeOwned;

/// Far more than anything that is packed can take.
const MOST_BYTES: u64 = 4 << 20;

/// Raw DEFLATE. Whatever `json` repeats from `dictionary` takes almost no room.
pub fn pack(json: &str, dictionary: &str) -> Result<Vec<u8>> {
    let (mut deflate, mut packed) = (Compress::new(Compression::default(), false), Vec::new());
    deflate.set_dictionary(dictionary.as_bytes()).map_err(Error::internal)?;
    let mut encoder = ZlibEncoder::new_with_compress(json.as_bytes(), deflate);
    encoder.read_to_end(&mut packed).map_err(Error::internal)?;
    Ok(packed)
}

/// Needs the dictionary that the value was packed with.
pub fn unpack<T: DeserializeOwned>(packed: &[u8], dictionary: &str) -> Result<T> {
    let (mut inflate, mut json) = (Decompress::new(false), Vec::new());
    inflate.set_dictionary(dictionary.as_bytes()).map_err(Error::internal)?;
    let mut decoder = ZlibDecoder::new_with_decompress(packed, inflate).take(MOST_BYTES);
    decoder.read_to_end(&mut json).map_err(Error::damaged)?;
    serde_json::from_slice(&json).map_err(Error::damaged)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_value_comes_back_whole_or_not_at_all(
            texts in prop::collection::vec("[ab\"é]{0,40}", 0..9),
            dictionary in "[ab\"]{1,40}",
            cut: prop::sample::Index,
        ) {
            let packed = pack(&serde_json::to_string(&texts).unwrap(), &dictionary).unwrap();
            prop_assert_eq!(&unpack::<Vec<String>>(&packed, &dictionary).unwrap(), &texts);
            let short = unpack::<Vec<String>>(&packed[..cut.index(packed.len())], &dictionary);
            prop_assert!(short.ok().is_none_or(|it| it == texts));
        }
    }
}
