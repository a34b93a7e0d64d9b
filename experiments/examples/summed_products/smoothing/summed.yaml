# One inequality for all complementary pairs.
_target_: summed_products.SummedProducts
