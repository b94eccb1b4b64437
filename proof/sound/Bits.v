(** Facts about the bits of words. *)

From Aliasproof Require Export Program.

Lemma wrap_bit n i : 0 <= i -> Z.testbit (wrap n) i = (i <? 32) && Z.testbit n i.
Proof. intro. rewrite unsigned_wrap. change 4294967296 with (2 ^ 32). now apply Z.testbit_mod_pow2. Qed.

Lemma word_bit (a : word) i : 0 <= i -> Z.testbit a i = true -> i < 32.
Proof. intro. rewrite <- (wrap_word a), wrap_bit by trivial. lia. Qed.

Lemma among_le a b : 0 <= b -> bits_among a b -> 0 <= a <= b.
Proof.
  intros ? among. apply Z.ldiff_le; trivial. apply Z.bits_inj'. intros i ?. rewrite Z.ldiff_spec, Z.bits_0.
  specialize (among i). destruct (Z.testbit a i); trivial. now rewrite among.
Qed.

Lemma among_refl a : bits_among a a.
Proof. now intros i. Qed.

Lemma among_trans a b c : bits_among a b -> bits_among b c -> bits_among a c.
Proof. unfold bits_among. auto. Qed.

Lemma among_zero a : bits_among 0 a.
Proof. intros i _. now rewrite Z.bits_0. Qed.

Lemma among_wrap a b : bits_among a b -> bits_among (wrap a) (wrap b).
Proof. intros among i ?. rewrite !wrap_bit, !andb_true_iff by trivial. intuition. Qed.

Lemma among_ones (a : word) : bits_among a 0xffffffff.
Proof. intros i ? set. apply word_bit in set; trivial. apply (Z.ones_spec_low 32). lia. Qed.

Lemma among_lor a b f g : bits_among a f -> bits_among b g -> bits_among (Z.lor a b) (Z.lor f g).
Proof. intros ? ? i ?. rewrite !Z.lor_spec, !orb_true_iff. intuition. Qed.

Lemma among_ldiff a b : Z.ldiff a b = 0 -> bits_among a b.
Proof.
  intros none i _ set. apply (f_equal (fun n => Z.testbit n i)) in none.
  rewrite Z.ldiff_spec, Z.bits_0, set in none. now destruct (Z.testbit b i).
Qed.

Lemma among_shiftl a b k : bits_among a b -> bits_among (Z.shiftl a k) (Z.shiftl b k).
Proof.
  intros among i ?. rewrite !Z.shiftl_spec by trivial.
  destruct (Z.neg_nonneg_cases (i - k)); [now rewrite Z.testbit_neg_r | auto].
Qed.

Lemma among_shiftr a b k : 0 <= k -> bits_among a b -> bits_among (Z.shiftr a k) (Z.shiftr b k).
Proof. intros ? among i ?. rewrite !Z.shiftr_spec by trivial. apply among. lia. Qed.

Lemma among_land a b : bits_among a b -> Z.land a b = a.
Proof.
  intro among. apply Z.bits_inj'. intros i ?. rewrite Z.land_spec.
  specialize (among i). destruct (Z.testbit a i); auto.
Qed.

Lemma among_disjoint a b f g : bits_among a f -> bits_among b g -> Z.land f g = 0 -> Z.land a b = 0.
Proof.
  intros <-%among_land <-%among_land none.
  now rewrite <- Z.land_assoc, (Z.land_comm b), (Z.land_assoc f), none, Z.land_0_l, Z.land_0_r.
Qed.

Lemma disjoint_sum a b f g : bits_among a f -> bits_among b g -> Z.land f g = 0 -> a + b = Z.lor a b.
Proof. intros. rewrite Z.add_nocarry_lxor, Z.lxor_lor; eauto using among_disjoint. Qed.

Lemma disjoint_part a b (f g : word) :
  bits_among a f -> bits_among b g -> Z.land f g = 0 -> Z.land (wrap (a + b)) f = a.
Proof.
  intros in_f in_g none. rewrite (disjoint_sum a b f g) by trivial.
  rewrite unsigned_wrap, <- (Z.land_ones _ 32), <- Z.land_assoc, (Z.land_comm _ f) by easy.
  rewrite (among_land f) by apply among_ones. rewrite Z.land_lor_distr_l, among_land by trivial.
  rewrite (Z.land_comm b), (among_disjoint f b f g); auto using among_refl, Z.lor_0_r.
Qed.

Lemma among_multiple_of_4 a b : bits_among a b -> b mod 4 = 0 -> a mod 4 = 0.
Proof. rewrite <- !(Z.land_ones _ 2) by easy. eauto using among_disjoint, among_refl. Qed.

(** A shift that loses no bit of [f] loses none of [a]. *)
Lemma shiftl_back a f k :
  0 <= k -> bits_among a f -> Z.shiftr (wrap (Z.shiftl f k)) k = f -> Z.shiftr (wrap (Z.shiftl a k)) k = a.
Proof.
  intros ? among back. apply Z.bits_inj'. intros i ?. apply (f_equal (fun n => Z.testbit n i)) in back. revert back.
  rewrite !Z.shiftr_spec, !wrap_bit, !Z.shiftl_spec, Z.add_simpl_r by lia.
  specialize (among i). destruct (Z.testbit a i); [now rewrite among | now rewrite andb_false_r].
Qed.

Lemma shiftr_back a f k : 0 <= k -> bits_among a f -> Z.shiftl (Z.shiftr f k) k = f -> Z.shiftl (Z.shiftr a k) k = a.
Proof.
  intros ? among. rewrite <- !Z.ldiff_ones_r by trivial. intro back. apply Z.bits_inj'. intros i ?.
  apply (f_equal (fun n => Z.testbit n i)) in back. revert back. rewrite !Z.ldiff_spec.
  specialize (among i). destruct (Z.testbit a i); [now rewrite among | trivial].
Qed.
