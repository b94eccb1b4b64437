(** seal/Numbers.v is sound: each set holds what it is said to hold, and a reversible operation is one-to-one. *)

From Aliasproof Require Export Bits Numbers Tactics.

Lemma contains_intro s n x : bits_among x (free s) -> n = wrap (base s + x) -> contains s n.
Proof.
  intros among%among_wrap ->. unfold contains. rewrite wrap_word in among.
  now replace (wrap (wrap (base s + x) - base s)) with (wrap x) by lia.
Qed.

Lemma contains_elim s n : contains s n -> exists x : word, bits_among x (free s) /\ n = wrap (base s + x).
Proof. exists (wrap (n - base s)). split; trivial. lia. Qed.

Lemma numbers_of_intro b f n x : bits_among x f -> n = wrap (b + x) -> contains (numbers_of b f) n.
Proof. intros ? ->. apply contains_intro with (wrap x); [now apply among_wrap | cbn [base numbers_of]; lia]. Qed.

Lemma any_contains n : contains any_number n.
Proof. apply numbers_of_intro with n; [apply among_ones | lia]. Qed.

Lemma exactly_contains n : contains (exactly n) n.
Proof. apply contains_intro with 0; [apply among_zero | cbn [base exactly]; lia]. Qed.

Lemma contains_bounds s n : base s + free s <= 0xffffffff -> contains s n -> base s <= n <= base s + free s.
Proof. intros ? among%among_le; lia. Qed.

Lemma exact_sound s a n : exact s = Some a -> contains s n -> n = a.
Proof. unfold exact. destruct (free s =? 0) eqn:?; intros [= <-] among%among_le; lia. Qed.

Lemma last_sound s highest n : last_number s = Some highest -> contains s n -> base s <= n <= highest.
Proof. unfold last_number. destruct (_ <=? _) eqn:?; intros [= <-]. apply contains_bounds. lia. Qed.

Lemma within_sound s other n : within s other = true -> contains s n -> contains other n.
Proof.
  intros [all%Z.eqb_eq | [apart%Z.eqb_eq inside%Z.eqb_eq%among_ldiff]%andb_prop]%orb_prop.
  - intros _. unfold contains. rewrite all. apply among_ones.
  - intros (x & among & ->)%contains_elim. apply contains_intro with (wrap (base s - base other) + x).
    + erewrite disjoint_sum by eauto using among_refl. eauto using among_trans, among_lor, among_refl.
    + clear. lia.
Qed.

Lemma all_below_sound test mask bits : forall from x,
  all_below test mask bits from = true -> 0 <= x ->
  (forall i, 0 <= i -> Z.testbit x i = true -> i < Z.of_nat bits /\ Z.testbit mask i = true) ->
  test (wrap (from + x)) = true.
Proof.
  induction bits as [| bit IH]; cbn [all_below]; intros from x all ? among.
  - replace x with 0; [now rewrite Z.add_0_r |]. apply Z.bits_inj'. intros i ?. rewrite Z.bits_0.
    specialize (among i). destruct (Z.testbit x i); lia.
  - destruct (all_below test mask bit from) eqn:lower; [| easy]. set (k := Z.of_nat bit) in *.
    destruct (Z.testbit x k) eqn:top.
    + rewrite (proj2 (among k ltac:(lia) top)) in all.
      assert (single : bits_among (2 ^ k) x) by (intros i ?; rewrite Z.pow2_bits_eqb by lia; now intros <-%Z.eqb_eq).
      replace (from + x) with (from + 2 ^ k + Z.ldiff x (2 ^ k)).
      * apply IH; [trivial | apply Z.ldiff_nonneg; auto |]. intros i ?. rewrite Z.ldiff_spec, Z.pow2_bits_eqb by lia.
        intros [[]%among ?]%andb_prop; [split; trivial; lia | trivial].
      * rewrite <- Z.sub_nocarry_ldiff; [ring |]. now rewrite <- (among_land _ _ single), Z.ldiff_land, <- Z.land_assoc,
          Z.land_lnot_diag, Z.land_0_r.
    + apply IH; trivial. intros i ? set. assert (i <> k) by congruence. destruct (among i); trivial. split; trivial.
      lia.
Qed.

(* Unfolding all 32 levels would take for ever. *)
Global Strategy 1000 [all_below].
Global Arguments all_members : simpl never.

Lemma all_members_sound s test n : all_members s test = true -> contains s n -> test n = true.
Proof.
  intros all (x & among & ->)%contains_elim. apply (all_below_sound _ _ _ _ _ all); [apply word_range |].
  split; [now apply (word_bit x) | auto].
Qed.

Lemma shift_of_sound s k n : shift_of s = Some k -> contains s n -> n = k /\ n mod 32 = k.
Proof.
  unfold shift_of. destruct (exact s) as [found |] eqn:is_exact; [| easy].
  destruct (found <? 32) eqn:?; intros [= <-] ->%(exact_sound _ _ _ is_exact). lia.
Qed.

Lemma shiftl_wrapped b x k : 0 <= k -> wrap (Z.shiftl (wrap (b + x)) k) = wrap (Z.shiftl b k + Z.shiftl x k).
Proof.
  intro. apply word_eq. now rewrite !Z.shiftl_mul_pow2, !unsigned_wrap, Zmult_mod_idemp_l, Z.mul_add_distr_r.
Qed.

Lemma shiftl_sound s n (k : word) :
  contains s n -> contains (numbers_of (Z.shiftl (base s) k) (Z.shiftl (free s) k)) (wrap (Z.shiftl n k)).
Proof.
  intros (x & ? & ->)%contains_elim.
  apply numbers_of_intro with (Z.shiftl x k); [now apply among_shiftl | apply shiftl_wrapped, word_range].
Qed.

Lemma cancel_base b x y : wrap (b + x) = wrap (b + y) -> wrap x = wrap y.
Proof. lia. Qed.

Lemma shiftr_split s (x k : word) :
  Z.shiftl (Z.shiftr (free s) k) k = free s -> base s + free s <= 0xffffffff -> bits_among x (free s) ->
  Z.shiftr (wrap (base s + x)) k = Z.shiftr (base s) k + Z.shiftr x k.
Proof.
  intros back fits among. pose proof (word_range k) as [k_range _].
  replace (unsigned (wrap (base s + x))) with (base s + x) by (apply among_le in among; clear back; lia).
  rewrite <- (shiftr_back x _ k k_range among back) at 1.
  rewrite Z.shiftl_mul_pow2, !Z.shiftr_div_pow2, Z.div_add; trivial. now apply Z.pow_nonzero.
Qed.

Lemma shiftr_word (x k : word) : unsigned (wrap (Z.shiftr x k)) = Z.shiftr x k.
Proof.
  pose proof (word_range k) as [? _]. assert (0 < 2 ^ k) by now apply Z.pow_pos_nonneg.
  rewrite unsigned_wrap, Z.shiftr_div_pow2 by trivial. pose proof (word_range x). apply Z.mod_small. split.
  - now apply Z.div_pos.
  - apply Z.div_lt_upper_bound; trivial. generalize dependent (2 ^ k). lia.
Qed.

Lemma reversible_sound f lhs rhs s a b :
  reversible f lhs rhs = Some s -> contains lhs a -> contains rhs b -> contains s (apply f a b).
Proof.
  unfold reversible, apply. intros found in_lhs in_rhs. destruct f; try discriminate.
  - destruct (_ =? 0) eqn:apart; [apply Z.eqb_eq in apart | easy]. injection found as <-.
    apply contains_elim in in_lhs as (x & ? & ->), in_rhs as (y & ? & ->).
    apply numbers_of_intro with (x + y); [erewrite disjoint_sum; eauto using among_lor | clear; lia].
  - destruct (shift_of rhs) as [k |] eqn:shift; [| easy]. destruct (shift_of_sound _ _ _ shift in_rhs) as [_ ->].
    destruct (_ =? _); [| easy]. injection found as <-. now apply shiftl_sound.
  - destruct (shift_of rhs) as [k |] eqn:shift; [| easy]. destruct (shift_of_sound _ _ _ shift in_rhs) as [_ ->].
    destruct (_ && _) eqn:both; [| easy]. apply andb_prop in both as [?%Z.eqb_eq ?%Z.leb_le]. injection found as <-.
    apply contains_elim in in_lhs as (x & ? & ->).
    apply numbers_of_intro with (Z.shiftr x k);
      [apply among_shiftr; [apply word_range | trivial] | now rewrite shiftr_split].
Qed.

Lemma reversible_one_to_one f lhs rhs s a b a' b' :
  reversible f lhs rhs = Some s -> contains lhs a -> contains rhs b -> contains lhs a' -> contains rhs b' ->
  apply f a b = apply f a' b' -> a = a' /\ b = b'.
Proof.
  unfold reversible, apply. intros found (x & in_x & ->)%contains_elim in_b (x' & in_x' & ->)%contains_elim in_b' same.
  destruct f; try discriminate.
  - destruct (_ =? 0) eqn:apart; [apply Z.eqb_eq in apart | easy].
    apply contains_elim in in_b as (y & in_y & ->), in_b' as (y' & in_y' & ->).
    assert (sums : wrap (x + y) = wrap (x' + y')) by (clear - same; lia).
    assert (lefts : unsigned x = x').
    { now rewrite <- (disjoint_part x y _ _ in_x in_y apart), sums, (disjoint_part x' y' _ _ in_x' in_y' apart). }
    clear - sums lefts. lia.
  - destruct (shift_of rhs) as [k |] eqn:shift; [| easy]. pose proof (word_range k) as [k_range _].
    destruct (shift_of_sound _ _ _ shift in_b) as [-> small], (shift_of_sound _ _ _ shift in_b') as [-> _].
    destruct (_ =? _) eqn:back; [apply Z.eqb_eq in back | easy].
    rewrite small, !shiftl_wrapped in same by trivial. apply cancel_base in same.
    now rewrite <- (shiftl_back x _ k k_range in_x back), same, (shiftl_back x' _ k k_range in_x' back).
  - destruct (shift_of rhs) as [k |] eqn:shift; [| easy]. pose proof (word_range k) as [k_range _].
    destruct (shift_of_sound _ _ _ shift in_b) as [-> small], (shift_of_sound _ _ _ shift in_b') as [-> _].
    destruct (_ && _) eqn:both; [| easy]. apply andb_prop in both as [back%Z.eqb_eq ?%Z.leb_le].
    rewrite small, !shiftr_split in same by trivial. apply cancel_base, word_eq in same. rewrite !shiftr_word in same.
    now rewrite <- (shiftr_back x _ k k_range in_x back), same, (shiftr_back x' _ k k_range in_x' back).
Qed.

Lemma insert_sound s (mask : word) a bits :
  Z.land (base s) mask = 0 -> bits_among (free s) mask -> contains s a ->
  contains (numbers_of (base s) mask) (wrap (Z.lor (Z.ldiff a mask) (Z.land bits mask))).
Proof.
  intros apart inside (x & among & ->)%contains_elim.
  assert (in_mask : bits_among x mask) by eauto using among_trans.
  assert (new : bits_among (Z.land bits mask) mask) by (intros i _; rewrite Z.land_spec; now intros []%andb_prop).
  apply numbers_of_intro with (Z.land bits mask); trivial.
  rewrite (disjoint_sum _ x _ _ (among_refl _) in_mask apart), (disjoint_sum _ _ _ _ (among_refl _) new apart).
  do 2 f_equal. apply Z.bits_inj'. intros i positive. rewrite Z.ldiff_spec, wrap_bit, Z.lor_spec by trivial.
  apply (f_equal (fun n => Z.testbit n i)) in apart. rewrite Z.land_spec, Z.bits_0 in apart.
  specialize (in_mask i positive). pose proof (word_bit (base s) i positive) as low. clear - apart in_mask low.
  destruct (Z.testbit (base s) i), (Z.testbit x i), (Z.testbit mask i); lia.
Qed.

Lemma calculate_numbers_sound f lhs rhs a b :
  contains lhs a -> contains rhs b -> contains (calculate_numbers f lhs rhs) (apply f a b).
Proof.
  intros in_lhs in_rhs. unfold calculate_numbers.
  destruct (reversible f lhs rhs) eqn:found; [eauto using reversible_sound |].
  clear found. destruct f; try apply any_contains; unfold apply.
  - destruct (exact rhs) as [mask |] eqn:known; [| apply any_contains]. rewrite (exact_sound _ _ _ known in_rhs).
    apply numbers_of_intro with (Z.land a mask); trivial. intros i _. rewrite Z.land_spec. now intros []%andb_prop.
  - destruct (exact rhs) as [bits |] eqn:known; [| apply any_contains]. rewrite (exact_sound _ _ _ known in_rhs).
    destruct (free lhs =? 0) eqn:fixed; [| apply any_contains].
    rewrite (exact_sound lhs (base lhs) a); [apply exactly_contains | unfold exact; now rewrite fixed | trivial].
  - destruct (shift_of rhs) as [k |] eqn:shift; [| apply any_contains].
    destruct (shift_of_sound _ _ _ shift in_rhs) as [_ ->]. now apply shiftl_sound.
  - destruct (shift_of rhs) as [k |] eqn:shift; [| apply any_contains].
    destruct (shift_of_sound _ _ _ shift in_rhs) as [_ ->].
    apply numbers_of_intro with (Z.shiftr a k); trivial. apply among_shiftr; [apply word_range | apply among_ones].
  - destruct (_ && _) eqn:both; [| apply any_contains].
    apply andb_prop in both as [?%Z.eqb_eq ?%Z.eqb_eq%among_ldiff]. now apply insert_sound.
Qed.
