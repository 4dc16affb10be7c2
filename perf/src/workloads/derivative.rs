//! Symbolic differentiation, which builds terms that share most of their subterms.

use super::family::Family;
use crate::harness::{Load, Sample, race, repeat};

type Shared<F> = <F as Family>::Ptr<Term<F>>;

enum Term<F: Family> {
    Constant(i64),
    X,
    Sum(Shared<F>, Shared<F>),
    Product(Shared<F>, Shared<F>),
    Power(Shared<F>, Shared<F>),
    Log(Shared<F>),
}

impl<F: Family> Term<F> {
    fn constant(value: i64) -> Shared<F> {
        F::new(Self::Constant(value))
    }

    fn sum(left: Shared<F>, right: Shared<F>) -> Shared<F> {
        match (&*left, &*right) {
            (Self::Constant(a), Self::Constant(b)) => Self::constant(a + b),
            (Self::Constant(0), _) => right,
            (_, Self::Constant(0)) => left,
            _ => F::new(Self::Sum(left, right)),
        }
    }

    fn product(left: Shared<F>, right: Shared<F>) -> Shared<F> {
        match (&*left, &*right) {
            (Self::Constant(a), Self::Constant(b)) => Self::constant(a * b),
            (Self::Constant(0), _) | (_, Self::Constant(1)) => left,
            (_, Self::Constant(0)) | (Self::Constant(1), _) => right,
            _ => F::new(Self::Product(left, right)),
        }
    }

    fn power(base: Shared<F>, exponent: Shared<F>) -> Shared<F> {
        match &*exponent {
            Self::Constant(0) => Self::constant(1),
            Self::Constant(1) => base,
            _ => F::new(Self::Power(base, exponent)),
        }
    }

    fn derive(term: &Shared<F>) -> Shared<F> {
        match &**term {
            Self::Constant(_) => Self::constant(0),
            Self::X => Self::constant(1),
            Self::Sum(f, g) => Self::sum(Self::derive(f), Self::derive(g)),
            Self::Product(f, g) => Self::sum(
                Self::product(f.clone(), Self::derive(g)),
                Self::product(g.clone(), Self::derive(f)),
            ),
            Self::Power(f, g) => {
                let lowered = Self::power(f.clone(), Self::sum(g.clone(), Self::constant(-1)));
                let logarithm = Self::product(term.clone(), F::new(Self::Log(f.clone())));
                Self::sum(
                    Self::product(Self::product(g.clone(), lowered), Self::derive(f)),
                    Self::product(logarithm, Self::derive(g)),
                )
            }
            Self::Log(f) => {
                Self::product(Self::derive(f), Self::power(f.clone(), Self::constant(-1)))
            }
        }
    }

    /// The term's value at x = 1, where every power is 1 and every logarithm 0.
    fn at_one(&self) -> i64 {
        match self {
            Self::Constant(value) => *value,
            Self::X | Self::Power(..) => 1,
            Self::Sum(f, g) => f.at_one() + g.at_one(),
            Self::Product(f, g) => f.at_one() * g.at_one(),
            Self::Log(_) => 0,
        }
    }
}

/// Takes the `size`th derivative of x to the power x, and evaluates it at 1.
pub fn derivative<F: Family>(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        lane.time(|| {
            repeat(load.count, |_| {
                let x = F::new(Term::<F>::X);
                let start = Term::<F>::power(x.clone(), x);
                let term = (0..load.size).fold(start, |term, _| Term::<F>::derive(&term));
                term.at_one().cast_unsigned()
            })
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::Tally;

    #[test]
    fn derivatives_of_x_to_the_x_at_one_are_the_known_sequence() {
        let at_one = |size| derivative::<Tally>(Load { count: 1, threads: 1, size }).checksum;
        assert_eq!([1, 2, 3, 4, 5, 6].map(at_one), [1, 2, 3, 8, 10, 54]);
    }
}
