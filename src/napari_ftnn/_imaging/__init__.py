"""Operations on pictures and volumes, with no policy. Private."""
