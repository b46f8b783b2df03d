//! What the lines of the table of samplers expand to.

/// Declares each line's module, and defines `SamplerName` with a variant for each line.
///
/// `cargo fmt` does not find modules that a macro declares, so `.ci/run` names their files.
macro_rules! sampler_table {
    ($($module:ident: $variant:ident = $name:literal, $description:literal;)*) => {
        $(
            mod $module;
            #[allow(unused_imports, reason = "a sampler need not have a public type")]
            pub use $module::*;
        )*

        /// A way to draw blocks or sketches.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum SamplerName {
            $(#[doc = $description] $variant,)*
        }

        impl SamplerName {
            /// Every name that parses.
            pub const NAMES: &[&str] = &[$($name),*];

            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub(crate) fn maker(self) -> crate::maker::Maker {
                match self {
                    $(Self::$variant => $module::MAKER,)*
                }
            }
        }
    };
}
