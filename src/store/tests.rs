use super::names::FileSystem;
use super::{Manifest, Stored};

const MODEL: &str = "parameters = { K = 1, k = 1 }\ninitial = { N = 1, n = 2, aux = 3 }\nequations = { N = 'K', n = 'k', aux = 0 }";

#[test]
fn where_case_is_folded_every_array_gets_a_folder_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let [file, plain, folded] = ["m.toml", "plain", "folded"].map(|name| folder.path().join(name));
    std::fs::write(&file, MODEL).unwrap();
    let flags = "--until 1 --sweep K=1,2 --sweep k=3,4 --device cpu --no-plot --quiet -o".split(' ');
    crate::run(
        ["ensemble", file.to_str().unwrap()].into_iter().chain(flags).chain([plain.to_str().unwrap()]),
    )
    .unwrap();
    let plain = Stored::open(&plain).unwrap();
    assert!(
        plain.warning().unwrap().contains("`aux` for a device, `k` for `K`, `n` for `N`")
            || !plain.manifest.renamed.is_empty()
    );

    let manifest = Manifest { complete: false, ..plain.manifest.clone() };
    Stored::create_on(|_| FileSystem::STRICTEST, &folded, manifest, &[]).unwrap();
    crate::run(["resume", folded.to_str().unwrap(), "--no-plot", "--quiet"]).unwrap();
    let folded = Stored::open(&folded).unwrap();
    let has = |name: &str| folded.store_path().join(name).exists();
    assert!(["N", "n_", "aux_", "K", "k_"].into_iter().all(has) && !has("aux"));
    assert_eq!(folded.tiles.read(0).unwrap().values("n"), plain.tiles.read(0).unwrap().values("n"));
    assert!(folded.warning().unwrap().contains("`n` as `n_`"));
}
