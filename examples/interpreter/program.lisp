; Each job leaves three kinds of cycle behind.

; Two local functions that call each other: each holds the scope that holds both.
(def parity (fn (n)
  (def even (fn (n) (if n (odd (- n 1)) 0)))
  (def odd (fn (n) (if n (even (- n 1)) 1)))
  (even n)))

; An object: a record whose method holds the scope that holds the record.
(def account (fn (balance)
  (def self (record))
  (put self deposit (fn (amount) (set balance (+ balance amount)) self))
  (put self balance (fn () balance))
  self))

; A doubly linked ring of records, numbered from 1 to n.
(def ring (fn (n)
  (def first (record))
  (def link (fn (a b) (put a next b) (put b previous a) b))
  (def grow (fn (last number)
    (put last number number)
    (if (= number n) (link last first) (grow (link last (record)) (+ number 1)))))
  (grow first 1)))

(def total (fn (first)
  (def from (fn (node)
    (+ (get node number) (if (= (get node next) first) 0 (from (get node next))))))
  (from first)))

; All threads share this. Each job puts its ring here and walks the one that it finds, which another
; thread may have made and may be replacing.
(def shared (record))
(put shared ring (ring 4))

(def job (fn (n)
  (def found (get shared ring))
  (put shared ring (ring 4))
  (def savings ((get (account n) deposit) (total found)))
  (+ ((get savings balance)) (parity (% n 4)))))

(def main (fn (from to) (parallel-sum from to job)))
