"""Problems with known answers, solved by the same code as a heart."""
