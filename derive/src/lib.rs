//! The derive macro for `tallyrc::cycles::Trace`, which re-exports it.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Data, DeriveInput, Error, Fields, Generics, Member, Path, Result, Type};
use syn::{GenericArgument, PathArguments, parse_macro_input, parse_quote};

/// Implements `Trace` for a struct or an enum, by tracing each of its fields that is not a reference.
///
/// | Attribute | On | Meaning |
/// |---|---|---|
/// | `#[trace(skip)]` | A field or a variant | It need not be `Trace`. A cycle through it is never freed. |
/// | `#[trace(crate = path)]` | The type | Where tallyrc is, if it has been renamed or re-exported. |
///
/// A type parameter, or an associated type of one, must be `Trace` if a traced field holds a value of it.
#[proc_macro_derive(Trace, attributes(trace))]
pub fn derive_trace(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    expand(&input).unwrap_or_else(Error::into_compile_error).into()
}

/// A struct, or one variant of an enum.
struct Case<'a> {
    path: TokenStream,
    traced: Vec<(Member, &'a Type)>,
}

fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let root = crate_path(&input.attrs)?;
    let (trace, tracer) = (quote!(#root::cycles::Trace), Ident::new("tracer", Span::mixed_site()));
    let cases = cases(input)?;
    let types = || cases.iter().flat_map(|case| &case.traced).map(|&(_, ty)| ty);

    let arms = cases.iter().map(|Case { path, traced }| {
        let members = traced.iter().map(|(member, _)| member);
        let names: Vec<_> = (0..traced.len())
            .map(|index| format_ident!("__tallyrc_field_{index}", span = Span::mixed_site()))
            .collect();
        let calls = traced.iter().zip(&names).map(|((_, ty), name)| {
            // With the field's span, a type that cannot be traced is reported at the field.
            // The type is inferred, or a field that a later macro wraps in an `Arc` would be coerced.
            let name = Ident::new(&name.to_string(), name.span().located_at(ty.span()));
            let function = quote_spanned!(ty.span()=> <_ as #trace>::trace);
            quote!(#function(#name, #tracer)?;)
        });
        quote!(#path { #(#members: ref #names,)* .. } => { #(#calls)* })
    });
    let leaves = types().map(|ty| quote_spanned!(ty.span()=> <#ty as #trace>::is_leaf()));
    let is_leaf = (!types().any(|ty| may_be_unsized(ty, &input.generics)))
        .then(|| quote!(#[inline] fn is_leaf() -> bool { true #(&& #leaves)* }));

    let mut generics = input.generics.clone();
    let mut held = Vec::new();
    types().for_each(|ty| find_held(ty, input, &mut held));
    let bounds = held.iter().map(|ty| -> syn::WherePredicate { parse_quote!(#ty: #trace) });
    generics.make_where_clause().predicates.extend(bounds);
    let (parameters, arguments, where_clause) = generics.split_for_impl();
    let name = &input.ident;

    // It is sound because a value owns its fields, and each field's own `Trace` answers for the rest.
    Ok(quote! {
        #[automatically_derived]
        #[allow(unreachable_code, deprecated)]
        unsafe impl #parameters #trace for #name #arguments #where_clause {
            #[inline]
            fn trace(
                &self,
                #tracer: &mut #root::cycles::Tracer<'_>,
            ) -> ::core::ops::ControlFlow<()> {
                match *self { #(#arms)* }
                ::core::ops::ControlFlow::Continue(())
            }

            #is_leaf
        }
    })
}

fn cases(input: &DeriveInput) -> Result<Vec<Case<'_>>> {
    let case = |path, fields, is_skipped| Ok(Case { path, traced: traced(fields, is_skipped)? });
    match &input.data {
        Data::Struct(data) => Ok(vec![case(quote!(Self), &data.fields, false)?]),
        Data::Enum(data) => (data.variants.iter())
            .map(|variant| {
                let name = &variant.ident;
                case(quote!(Self::#name), &variant.fields, is_skipped(&variant.attrs)?)
            })
            .collect(),
        Data::Union(data) => Err(Error::new(
            data.union_token.span,
            "`Trace` cannot be derived for a union, which does not know which field it holds",
        )),
    }
}

fn traced(fields: &Fields, are_all_skipped: bool) -> Result<Vec<(Member, &Type)>> {
    let mut traced = Vec::new();
    for (member, field) in fields.members().zip(fields) {
        // A reference owns nothing.
        let is_reference = matches!(field.ty, Type::Reference(_));
        if !is_skipped(&field.attrs)? && !are_all_skipped && !is_reference {
            traced.push((member, &field.ty));
        }
    }
    Ok(traced)
}

fn ours(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attributes.iter().filter(|attribute| attribute.path().is_ident("trace"))
}

fn is_skipped(attributes: &[Attribute]) -> Result<bool> {
    let mut is_skipped = false;
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|meta| {
            is_skipped = true;
            match meta.path.is_ident("skip") {
                true => Ok(()),
                false => Err(meta.error("a field or variant can only be `#[trace(skip)]`")),
            }
        })?;
    }
    Ok(is_skipped)
}

fn crate_path(attributes: &[Attribute]) -> Result<Path> {
    let mut path = parse_quote!(::tallyrc);
    for attribute in ours(attributes) {
        attribute.parse_nested_meta(|meta| {
            if !meta.path.is_ident("crate") {
                return Err(meta.error(
                    "a type can only have `#[trace(crate = path)]`; `skip` goes on its fields",
                ));
            }
            path = meta.value()?.parse()?;
            Ok(())
        })?;
    }
    Ok(path)
}

/// Types that are `Trace` whatever their arguments. A wrong guess here is only a compile error.
const OPAQUE: &[&str] =
    &["Gc", "GcWeak", "GcSlot", "Ref", "Weak", "Slot", "WeakSlot", "Arc", "PhantomData"];

/// Lists the type parameters, and their associated types, whose values `ty` holds. Bounds on whole
/// fields would be simpler, but those of a recursive type can never be proved.
fn find_held<'a>(ty: &'a Type, input: &DeriveInput, held: &mut Vec<&'a Type>) {
    let generics = &input.generics;
    let mut inner = |ty| find_held(ty, input, held);
    match ty {
        Type::Array(array) => inner(&array.elem),
        Type::Slice(slice) => inner(&slice.elem),
        Type::Paren(paren) => inner(&paren.elem),
        Type::Group(group) => inner(&group.elem),
        Type::Tuple(tuple) => tuple.elems.iter().for_each(inner),
        Type::Path(path) => {
            let (first, last) = (path.path.segments.first(), path.path.segments.last());
            let is_parameter = match &path.qself {
                Some(qualified) => mentions(qualified.ty.to_token_stream(), generics),
                None => {
                    first.is_some_and(|first| mentions(first.ident.to_token_stream(), generics))
                }
            };
            if is_parameter {
                return held.push(ty);
            }
            let is_opaque = |name: &Ident| OPAQUE.iter().any(|opaque| name == opaque);
            let last = last.filter(|last| {
                !is_opaque(&last.ident)
                    && !path.path.segments.iter().all(|it| it.ident == input.ident)
            });
            if let Some(PathArguments::AngleBracketed(list)) = last.map(|last| &last.arguments) {
                for argument in &list.args {
                    if let GenericArgument::Type(ty) = argument {
                        inner(ty);
                    }
                }
            }
        }
        Type::Macro(_) | Type::Reference(_) if mentions(ty.to_token_stream(), generics) => {
            held.push(ty);
        }
        _ => (),
    }
}

fn may_be_unsized(ty: &Type, generics: &Generics) -> bool {
    let bounds = quote!(#generics).into_iter().chain(generics.where_clause.to_token_stream());
    let mut marks =
        bounds.filter(|token| matches!(token, TokenTree::Punct(it) if it.as_char() == '?'));
    match ty {
        Type::Slice(_) | Type::TraitObject(_) => true,
        Type::Path(path) if path.path.is_ident("str") => true,
        _ => marks.next().is_some() && mentions(ty.to_token_stream(), generics),
    }
}

fn mentions(tokens: TokenStream, generics: &Generics) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(name) => generics.type_params().any(|parameter| parameter.ident == name),
        TokenTree::Group(group) => mentions(group.stream(), generics),
        _ => false,
    })
}
