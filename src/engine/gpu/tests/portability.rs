//! The kernels as a real card gets them, in the language of each back end, and before that language's own tools.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use naga::back::{hlsl, msl, spv};
use naga::proc::{BoundsCheckPolicies, BoundsCheckPolicy};
use naga::valid::ModuleInfo;
use naga::{Module, ShaderStage};
use rayon::prelude::*;

use super::TUNING;
use crate::compiler::System;
use crate::engine::gpu::source::{Kernel, Kernels, validated};
use crate::engine::gpu::variant::Target;
use crate::engine::gpu::{self_check, wgsl_of_main_segment};
use crate::engine::tests::{self, Bench, algae_plane};
use crate::engine::{Flowchart, Method, Scheme};
use crate::expr::Float;
use crate::record::Mode;
use crate::scenario::bundled;

/// As wgpu sets them.
const BOUNDS_CHECKS: BoundsCheckPolicies = BoundsCheckPolicies {
    index: BoundsCheckPolicy::Restrict,
    buffer: BoundsCheckPolicy::Restrict,
    image_load: BoundsCheckPolicy::Restrict,
    binding_array: BoundsCheckPolicy::Unchecked,
};

/// Kernels, each once.
#[derive(Default)]
pub struct KernelSet(BTreeMap<(String, &'static str), Kernel>);

impl KernelSet {
    pub fn add(&mut self, system: &System, flowchart: &Flowchart) {
        let Kernels { admit, schedule, stages, .. } = Kernels::new(system, flowchart, Target::Card);
        stages.into_iter().chain([admit, schedule]).for_each(|kernel| self.insert(kernel));
    }

    fn insert(&mut self, kernel: Kernel) {
        self.0.insert((kernel.source.clone(), kernel.entry_point), kernel);
    }

    pub fn assert_they_translate(&self) {
        assert!(!self.0.is_empty());
        self.0.par_iter().for_each(|(_, kernel)| {
            assert_loops_are_counted(&kernel.source);
            assert!(translations(kernel).iter().all(|(_, contents)| contents.len() > 400));
        });
    }

    pub fn assert_they_compile(&self) {
        assert!(!self.0.is_empty());
        self.0.par_iter().for_each(|(_, kernel)| {
            for (language, contents) in translations(kernel) {
                if let Err(complaint) = language.compile(&contents, kernel.entry_point) {
                    panic!("{complaint}");
                }
            }
        });
    }
}

/// A driver may hang on a loop that does not end, and wgpu's guard against that is turned off.
fn assert_loops_are_counted(source: &str) {
    for line in source.lines().map(str::trim_start) {
        assert!(!line.starts_with("while ") && !line.starts_with("loop "), "{line}");
        let Some(header) = line.strip_prefix("for (") else { continue };
        let [_, condition, update] = header.split("; ").collect::<Vec<_>>()[..] else { panic!("{line}") };
        let counter = update.strip_suffix("++) {").expect(line);
        assert!(condition.starts_with(&format!("{counter} < ")) && !condition.contains("||"), "{line}");
    }
}

#[derive(Clone, Copy, Debug)]
enum Language {
    Spirv,
    Metal,
    Hlsl,
}

/// Metal and DirectX have no f64 shaders in wgpu.
fn translations(kernel: &Kernel) -> Vec<(Language, Vec<u8>)> {
    let (module, info) = validated(&kernel.source).unwrap_or_else(|error| panic!("{error}"));
    let languages: &[Language] =
        kernel.float.pick(&[Language::Spirv, Language::Metal, Language::Hlsl], &[Language::Spirv]);
    languages.iter().map(|&language| (language, language.write(&module, &info, kernel.entry_point))).collect()
}

impl Language {
    fn write(self, module: &Module, info: &ModuleInfo, name: &str) -> Vec<u8> {
        let (bounds_check_policies, force_loop_bounding) = (BOUNDS_CHECKS, false);
        let entry_point = Some((ShaderStage::Compute, name.to_owned()));
        match self {
            Self::Spirv => {
                let options = spv::Options {
                    lang_version: (1, 5),
                    bounds_check_policies,
                    force_loop_bounding,
                    ..Default::default()
                };
                let pipeline =
                    spv::PipelineOptions { shader_stage: ShaderStage::Compute, entry_point: name.into() };
                bytemuck::cast_slice(&spv::write_vec(module, info, &options, Some(&pipeline)).unwrap())
                    .to_vec()
            }
            Self::Metal => {
                let options = msl::Options {
                    lang_version: (2, 4),
                    bounds_check_policies,
                    force_loop_bounding,
                    ..Default::default()
                };
                let pipeline = msl::PipelineOptions { entry_point, ..Default::default() };
                msl::write_string(module, info, &options, &pipeline).unwrap().0.into()
            }
            Self::Hlsl => {
                let (options, mut text) =
                    (hlsl::Options { force_loop_bounding, ..Default::default() }, String::new());
                let pipeline = hlsl::PipelineOptions { entry_point, ..Default::default() };
                hlsl::Writer::new(&mut text, &options, &pipeline).write(module, info, None).unwrap();
                text.lines().map(for_glslang).collect::<String>().into()
            }
        }
    }

    /// A file that is refused is kept, and named in the complaint.
    fn compile(self, contents: &[u8], entry_point: &str) -> Result<(), String> {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("kernel");
        std::fs::write(&file, contents).unwrap();
        let headers = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/metal");
        let words: &[&str] = match self {
            Self::Spirv => &["spirv-val", "--target-env", "vulkan1.2"],
            Self::Metal => {
                &["clang", "-x", "c++", "-std=c++14", "-fsyntax-only", "-I", headers.to_str().unwrap()]
            }
            Self::Hlsl => &["glslangValidator", "-D", "-V", "-Od", "-S", "comp", "-e", entry_point],
        };
        let output = Command::new(words[0]).args(&words[1..]).arg(&file).current_dir(&folder).output();
        let output = output.unwrap_or_else(|cause| panic!("{} does not run: {cause}", words[0]));
        if output.status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Err(format!("{} refuses the kernel in {}:\n{said}", words[0], folder.keep().display()))
    }
}

/// glslang lacks two things that HLSL has: a cast of zero to an array, and a call in a constant's initialiser.
fn for_glslang(line: &str) -> String {
    match line.split_once(" = ") {
        Some((declared, value)) if value.starts_with('(') && value.ends_with("])0;") => {
            format!("{declared};\n")
        }
        Some((declared, value))
            if line.starts_with("static const") && value.starts_with("Constructarray") =>
        {
            let (_, elements) = value.trim_end_matches(");").split_once('(').expect("it is a call");
            format!("{declared} = {{{elements}}};\n")
        }
        _ => format!("{line}\n"),
    }
}

fn one_segment(system: &System, mode: Mode, float: Float) -> Flowchart {
    tests::one_segment(
        &system.layout,
        Method { mode, float, tuning: TUNING, allows_depth: false, scheme: Scheme::DormandPrince },
    )
}

/// Those of single segments, on models with every kind of event; and the self-check's.
fn kernels_of_segments() -> KernelSet {
    let odd = "initial = { x = 1 }\nequations = { x = \"tan(x)^x + 1e300*atan2(x, t) + sqrt(-1)\" }\n\
               pulse = [{ at = [1, 2] }, { when = \"mod(x, 2) == 1\", stop = true }]";
    let cascade = "initial = { x = 0, y = 0 }\nequations = { x = \"1 + floor(y)\", y = \"exp(-100*(t - 1)^2)\" }\n\
                   pulse = [{ when = \"x >= 1\", set = { x = 0, y = \"y + 1\" } }, { when = \"y >= 2\", set = { y = 0 }, cascade = true }]";
    let mut kernels = KernelSet::default();
    for float in [Float::F32, Float::F64] {
        kernels.insert(self_check::kernel(float));
        for model in bundled::names().chain([odd, cascade]) {
            let system = Bench::new(model, &[], &[vec![]]).system;
            for mode in [Mode::Plain, Mode::Tangent, Mode::Statistics] {
                kernels.add(&system, &one_segment(&system, mode, float));
            }
        }
    }
    kernels
}

#[test]
fn every_integrating_kernel_translates_to_spirv_metal_and_hlsl() {
    kernels_of_segments().assert_they_translate();
}

#[test]
#[ignore = "needs spirv-val, clang and glslang; scripts/test runs it"]
fn every_integrating_kernel_compiles_as_spirv_metal_and_hlsl() {
    kernels_of_segments().assert_they_compile();
}

/// naga accepts this, and gives the alias a type of its own.
#[test]
#[ignore = "needs spirv-val, clang and glslang; scripts/test runs it"]
fn the_compilers_refuse_what_is_wrong() {
    let source = "alias Pair = array<f32, 2>; var<private> pair: array<f32, 2>; fn copy() -> Pair { return pair; }\n\
                  @compute @workgroup_size(1) fn main() { pair = copy(); }";
    for (language, mut contents) in translations(&Kernel::new(source.into(), Float::F32, Vec::new())) {
        if let Language::Hlsl = language {
            contents.extend(b"float wrong() { return undeclared; }");
        }
        assert!(language.compile(&contents, "main").is_err(), "{language:?}");
    }
}

#[test]
fn only_the_loop_of_attempts_is_left_in_a_small_kernel() {
    let system = algae_plane().system;
    let source = wgsl_of_main_segment(&system, &one_segment(&system, Mode::Tangent, Float::F64));
    let is_loop = |line: &&str| ["for ", "while ", "loop "].iter().any(|word| line.starts_with(word));
    assert_eq!(source.lines().map(str::trim_start).filter(is_loop).count(), 1);
}
