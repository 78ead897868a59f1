//! The cipher suites, and the keys of a session (IPMI 2.0, sections 13.28 to 13.32).

use aes::Aes128;
use aes::cipher::{Array, BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};
use ring::hmac;
use subtle::ConstantTimeEq;

const BLOCK: usize = 16;

/// There is none for suite 0, which checks no password.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Suite {
    pub id: u8,
    /// Those for the login, for integrity and for encryption. 0 is none.
    pub algorithms: [u8; 3],
}

impl Suite {
    /// The suites to try, the best first. Only `asked` can be a weak one.
    pub fn choices(asked: Option<u8>) -> Vec<Self> {
        let known = [
            (17, [3, 4, 1]),
            (3, [1, 1, 1]),
            (2, [1, 1, 0]),
            (1, [1, 0, 0]),
        ];
        let suites = known.map(|(id, algorithms)| Self { id, algorithms });
        let suits = |suite: &Self| asked.map_or(suite.encrypts(), |id| id == suite.id);
        suites.into_iter().filter(suits).collect()
    }

    pub fn signs(self) -> bool {
        self.algorithms[1] != 0
    }

    pub fn encrypts(self) -> bool {
        self.algorithms[2] != 0
    }

    fn hash(self) -> (hmac::Algorithm, usize) {
        match self.algorithms[0] {
            3 => (hmac::HMAC_SHA256, 16),
            _ => (hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, 12),
        }
    }

    /// How much of an HMAC ends a packet or a login.
    pub fn code_length(self) -> usize {
        self.hash().1
    }

    pub fn hmac(self, key: &[u8], parts: &[&[u8]]) -> Vec<u8> {
        let key = hmac::Key::new(self.hash().0, key);
        hmac::sign(&key, &parts.concat()).as_ref().to_vec()
    }
}

/// Compares in constant time. Some BMCs send more bytes than the code has.
pub fn starts_with_code(received: &[u8], code: &[u8]) -> bool {
    let start = received.get(..code.len());
    start.is_some_and(|start| start.ct_eq(code).into())
}

/// Stretches one random seed into all the unpredictable values that a session needs.
#[derive(Clone)]
pub struct Random {
    seed: [u8; 32],
    count: u64,
}

impl Random {
    pub fn new(seed: [u8; 32]) -> Self {
        Self { seed, count: 0 }
    }

    pub fn block(&mut self) -> [u8; BLOCK] {
        self.count += 1;
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.seed);
        first_block(hmac::sign(&key, &self.count.to_le_bytes()).as_ref())
    }
}

fn first_block(digest: &[u8]) -> [u8; BLOCK] {
    std::array::from_fn(|at| digest[at])
}

pub struct Keys {
    pub suite: Suite,
    integrity: hmac::Key,
    cipher: [u8; BLOCK],
}

impl Keys {
    pub fn derive(suite: Suite, session_key: &[u8]) -> Self {
        // The constants have 20 bytes for SHA-256 too.
        let key = |number| suite.hmac(session_key, &[&[number; 20]]);
        Self {
            suite,
            integrity: hmac::Key::new(suite.hash().0, &key(1)),
            cipher: first_block(&key(2)),
        }
    }

    pub fn sign(&self, bytes: &[u8]) -> Vec<u8> {
        hmac::sign(&self.integrity, bytes).as_ref()[..self.suite.code_length()].to_vec()
    }

    pub fn encrypt(&self, plain: &[u8], iv: [u8; BLOCK]) -> Vec<u8> {
        let padding = (BLOCK - 1 - plain.len() % BLOCK) as u8;
        let mut sealed = [&iv, plain].concat();
        sealed.extend((1..=padding).chain([padding]));
        let (blocks, _) = Array::slice_as_chunks_mut(&mut sealed[BLOCK..]);
        cbc::Encryptor::<Aes128>::new(&self.cipher.into(), &iv.into()).encrypt_blocks(blocks);
        sealed
    }

    pub fn decrypt(&self, sealed: &[u8]) -> Option<Vec<u8>> {
        let (&iv, rest) = sealed.split_first_chunk::<BLOCK>()?;
        let mut plain = rest.to_vec();
        let (blocks, []) = Array::slice_as_chunks_mut(&mut plain) else {
            return None;
        };
        cbc::Decryptor::<Aes128>::new(&self.cipher.into(), &iv.into()).decrypt_blocks(blocks);
        let padding = plain.pop()?;
        plain.truncate(plain.len().checked_sub(padding.into())?);
        Some(plain)
    }
}
